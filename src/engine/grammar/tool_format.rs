//! How one model calls one set of tools.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::automaton::Automaton;
use super::call_grammars::{self, Opening, TAG, Tool};
use super::compose::{literal, through};
use super::family::Family;
use super::layouts::Layout;
use super::rules::Rules;
use super::spec::{Plan, Reasoning, Trigger};
use super::{GrammarError, GrammarSpec, gbnf};

pub(super) const HEADER: &str = "<|start|>assistant";

type Result<T> = std::result::Result<T, GrammarError>;

pub struct ToolFormatRequest<'a> {
    /// `None` if the tools are described in the system prompt, and calls are `<tool_call>` JSON.
    pub template: Option<&'a str>,
    /// The name of the template's family, as the reader of replies knows it.
    pub dialect: &'a str,
    pub bos: &'a str,
    pub eos: &'a str,
    /// In OpenAI's form.
    pub tools: &'a [Value],
    /// Whether the reply must be a call. Only reasoning may then come before it.
    pub required: bool,
    pub parallel: bool,
    pub enable_thinking: bool,
    pub kwargs: &'a Map<String, Value>,
}

pub struct ToolFormat {
    name: &'static str,
    grammar: Option<GrammarSpec>,
    family: Option<Family>,
    reasoning: Option<Reasoning>,
}

/// A grammar of calls, and the texts that start it.
struct Calls {
    source: String,
    rules: Arc<Rules>,
    openings: Vec<Opening>,
}

impl ToolFormat {
    pub fn new(request: &ToolFormatRequest) -> Result<Self> {
        let tools = request.tools.iter().map(Tool::from_openai);
        let tools = tools.collect::<Result<Vec<_>>>()?;
        let mut format = Self {
            name: "tool_call",
            grammar: None,
            family: None,
            reasoning: None,
        };
        if tools.is_empty() {
            return Ok(format);
        }
        format.family = family(request, &tools);
        format.reasoning = reasoning(format.family.as_ref());

        let mut grammars = Vec::from_iter(format.own_calls(request, &tools));
        if !grammars.is_empty() {
            format.name = "template";
        }
        // `<tool_call>` is understood with every template.
        let mut openings = grammars.iter().flat_map(|calls| &calls.openings);
        if !openings.any(|(_, word)| word.contains(TAG)) {
            let source = call_grammars::tagged(&tools, request.parallel);
            grammars.push(Calls::new(source, vec![("", TAG.to_owned())])?);
        }
        format.grammar = Some(if request.required {
            format.required(&grammars[0], request.enable_thinking)?
        } else {
            format.lazy(grammars)
        });
        Ok(format)
    }

    /// `None` if there are no tools.
    pub fn grammar(&self) -> Option<&GrammarSpec> {
        self.grammar.as_ref()
    }

    /// `template` if calls follow the template's own format, else `tool_call`.
    pub fn name(&self) -> &str {
        self.name
    }

    /// The calls that llama.cpp's parser finds in a whole reply.
    pub fn read_calls(&self, text: &str) -> Option<Vec<(String, Value)>> {
        self.family.as_ref()?.read_calls(text)
    }

    /// The texts that open a call, by llama.cpp's account of the template.
    pub fn call_openers(&self) -> &[String] {
        (self.family.as_ref()).map_or(&[], |family| &family.description.trigger_words)
    }

    /// The texts that open and close reasoning.
    pub fn reasoning_tags(&self) -> Option<(&str, &str)> {
        let tags = self.reasoning.as_ref()?;
        Some((&tags.start, tags.ends.first()?))
    }

    /// All the markup that llama.cpp found in the template.
    pub fn markup(&self) -> &[String] {
        (self.family.as_ref()).map_or(&[], |family| &family.description.markup)
    }

    /// The calls in the family's own format.
    fn own_calls(&self, request: &ToolFormatRequest, tools: &[Tool]) -> Option<Calls> {
        let template = request.template?;
        if template.contains("<|start_header_id|>") && template.contains("\"parameters\": ") {
            let openings = (tools.iter()).map(|tool| ("", call_grammars::bare_opening(tool)));
            return Calls::new(call_grammars::bare(tools), openings.collect()).ok();
        }
        if let Some(layout) = Layout::find(request.dialect, template) {
            let calls = (layout.grammar(tools, request.parallel))
                .and_then(|source| Calls::new(source, layout.openings(tools)));
            match calls {
                Ok(calls) => return Some(calls),
                Err(error) => {
                    tracing::warn!("arguments are not fully bound to their schema: {error}")
                }
            }
        }
        let description = &self.family.as_ref()?.description;
        let openings = match &description.trigger_words[..] {
            [] => addressed_openings(tools),
            words => words.iter().map(|word| ("", word.clone())).collect(),
        };
        let calls = Calls::new(description.calls.clone(), openings).ok()?;
        let is_usable = if request.required {
            !calls.rules.matches_empty
        } else {
            !calls.openings.is_empty()
        };
        is_usable.then_some(calls)
    }

    fn lazy(&self, grammars: Vec<Calls>) -> GrammarSpec {
        let mut triggers = Vec::new();
        for (grammar, calls) in grammars.iter().enumerate() {
            triggers.extend(calls.openings.iter().map(|(after, word)| Trigger {
                after,
                word: word.clone(),
                grammar,
            }));
        }
        GrammarSpec(Arc::new(Plan::Lazy {
            grammars: grammars.into_iter().map(|calls| calls.rules).collect(),
            triggers,
            reasoning: self.reasoning.clone(),
        }))
    }

    fn required(&self, calls: &Calls, enable_thinking: bool) -> Result<GrammarSpec> {
        let tags = self.reasoning.as_ref().filter(|_| self.family.is_some());
        let Some(tags) = tags.filter(|tags| tags.opened_by_prompt || enable_thinking) else {
            return GrammarSpec::gbnf(&calls.source);
        };
        let after = if self.has_headers() {
            literal(HEADER)
        } else {
            "[ \\n]{0,2}".to_owned()
        };
        let lead = if tags.opened_by_prompt {
            format!("lead--thoughts {after}")
        } else {
            format!("({} lead--thoughts {after})?", literal(&tags.start))
        };
        let thoughts = through("lead--thoughts", &tags.ends[0]);
        let source = format!("{}\n{thoughts}lead--root ::= {lead} root\n", calls.source);
        GrammarSpec::starting_at("lead--root", source)
    }

    fn has_headers(&self) -> bool {
        (self.family.as_ref())
            .is_some_and(|family| family.description.generation_prompt.ends_with(HEADER))
    }
}

impl Calls {
    /// Keeps the openings that the grammar can really start with.
    fn new(source: String, mut openings: Vec<Opening>) -> Result<Self> {
        let rules = Arc::new(gbnf::parse(&source, "root")?);
        let mut automaton = Automaton::new(Arc::clone(&rules), Vec::new());
        let start = automaton.start()?;
        openings.retain(|(_, word)| {
            !word.is_empty() && matches!(automaton.read(start, word.as_bytes()), Ok(Some(_)))
        });
        Ok(Self {
            source,
            rules,
            openings,
        })
    }
}

/// llama.cpp finds these families' calls by running a regular expression over the whole reply at
/// each token. These literal texts stand in for its expressions.
fn addressed_openings(tools: &[Tool]) -> Vec<Opening> {
    let channels = ["", "<|channel|>commentary", "<|channel|>analysis"];
    let harmony = channels.map(|channel| (HEADER, format!("{channel} to=functions")));
    let named = tools.iter().flat_map(|Tool { name, .. }| {
        [
            (HEADER, format!(" to={name}<|message|>")),
            ("", format!(">>>{name}\n")),
        ]
    });
    harmony.into_iter().chain(named).collect()
}

fn family(request: &ToolFormatRequest, tools: &[Tool]) -> Option<Family> {
    let template = request.template.filter(|source| !source.is_empty())?;
    let inputs = json!({
        "tools": tools.iter().map(Tool::to_openai).collect::<Vec<_>>(),
        "required": request.required,
        "parallel": request.parallel,
        "enable_thinking": request.enable_thinking,
        "kwargs": request.kwargs,
    });
    let key = [template, request.bos, request.eos].map(str::to_owned);
    Family::new(key, &inputs)
        .inspect_err(|error| tracing::info!("llama.cpp has no tool grammar here: {error}"))
        .ok()
}

fn reasoning(family: Option<&Family>) -> Option<Reasoning> {
    let Some(Family { description, .. }) = family else {
        return Some(Reasoning {
            start: "<think>".to_owned(),
            ends: vec!["</think>".to_owned()],
            opened_by_prompt: false,
        });
    };
    let start = description.reasoning_start.trim();
    let ends = description.reasoning_ends.iter().map(|tag| tag.trim());
    let ends: Vec<_> = ends.filter(|tag| !tag.is_empty()).map(Into::into).collect();
    (!start.is_empty() && !ends.is_empty()).then(|| Reasoning {
        start: start.to_owned(),
        ends,
        opened_by_prompt: description.generation_prompt.trim_end().ends_with(start),
    })
}
