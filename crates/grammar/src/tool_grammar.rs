//! How one model calls one set of tools.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::Value;

use super::automaton::Automaton;
use super::call_grammars::{self, Opening, TAG, Tool};
use super::compose::{literal, through};
use super::layout::{ASSISTANT_HEADER, Layout};
use super::rules::Rules;
use super::schema::SchemaConverter;
use super::spec::{Plan, Reasoning, Trigger};
use super::{Grammar, GrammarError, gbnf};

type Result<T> = std::result::Result<T, GrammarError>;

/// How a family writes its calls, where we know that better than llama.cpp does.
#[derive(Clone, Copy)]
pub enum CallSyntax {
    /// `{"name": …, "parameters": …}` with nothing around it.
    BareJson,
    Layout(Layout),
}

/// What llama.cpp makes of a template.
#[derive(Clone, Default, Deserialize)]
pub struct TemplateAnalysis {
    /// The GBNF of the calls alone. Empty if llama.cpp has none.
    pub calls: String,
    pub trigger_words: Vec<String>,
    pub generation_prompt: String,
    pub reasoning_start: String,
    pub reasoning_ends: Vec<String>,
    pub markup: Vec<String>,
}

pub struct ToolGrammarRequest<'a> {
    /// In OpenAI's form.
    pub tools: &'a [Value],
    pub syntax: Option<CallSyntax>,
    /// Whether the reply must be a call. Only reasoning may then come before it.
    pub required: bool,
    pub parallel: bool,
    pub enable_thinking: bool,
    pub converter: SchemaConverter,
}

pub struct ToolGrammar {
    follows_template: bool,
    grammar: Option<Grammar>,
    analysis: Option<TemplateAnalysis>,
    reasoning: Option<Reasoning>,
}

/// A grammar of calls, and the texts that start it.
struct Calls {
    source: String,
    rules: Arc<Rules>,
    openings: Vec<Opening>,
}

impl ToolGrammar {
    /// `analyse` is given the tools with their schemas made fit for llama.cpp. With no `syntax`
    /// and no analysis, calls are `<tool_call>` JSON.
    pub fn new(
        request: &ToolGrammarRequest,
        analyse: impl FnOnce(Vec<Value>) -> Option<TemplateAnalysis>,
    ) -> Result<Self> {
        let tools = (request.tools.iter()).map(|tool| Tool::from_openai(tool, request.converter));
        let tools = tools.collect::<Result<Vec<_>>>()?;
        let mut format = Self {
            follows_template: false,
            grammar: None,
            analysis: None,
            reasoning: None,
        };
        if tools.is_empty() {
            return Ok(format);
        }
        format.analysis = analyse(tools.iter().map(Tool::to_openai).collect());
        format.reasoning = reasoning(format.analysis.as_ref());

        let mut grammars = Vec::from_iter(format.own_calls(request, &tools));
        format.follows_template = !grammars.is_empty();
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
    pub fn grammar(&self) -> Option<&Grammar> {
        self.grammar.as_ref()
    }

    /// `template` if calls follow the template's own format, else `tool_call`.
    pub fn name(&self) -> &str {
        if self.follows_template {
            "template"
        } else {
            "tool_call"
        }
    }

    /// The texts that open a call, by llama.cpp's account of the template.
    pub fn call_openers(&self) -> &[String] {
        (self.analysis.as_ref()).map_or(&[], |analysis| &analysis.trigger_words)
    }

    /// The texts that open and close reasoning.
    pub fn reasoning_tags(&self) -> Option<(&str, &str)> {
        let tags = self.reasoning.as_ref()?;
        Some((&tags.start, tags.ends.first()?))
    }

    /// All the markup that llama.cpp found in the template.
    pub fn markup(&self) -> &[String] {
        (self.analysis.as_ref()).map_or(&[], |analysis| &analysis.markup)
    }

    /// The calls in the family's own format.
    fn own_calls(&self, request: &ToolGrammarRequest, tools: &[Tool]) -> Option<Calls> {
        match request.syntax {
            Some(CallSyntax::BareJson) => {
                let openings = (tools.iter()).map(|tool| ("", call_grammars::bare_opening(tool)));
                return Calls::new(call_grammars::bare(tools), openings.collect()).ok();
            }
            Some(CallSyntax::Layout(layout)) => {
                let calls = (layout.grammar(tools, request.parallel, request.converter))
                    .and_then(|source| Calls::new(source, layout.openings(tools)));
                match calls {
                    Ok(calls) => return Some(calls),
                    Err(error) => {
                        tracing::warn!("arguments are not fully bound to their schema: {error}");
                    }
                }
            }
            None => {}
        }
        let analysis = self.analysis.as_ref()?;
        let openings = match &analysis.trigger_words[..] {
            [] => addressed_openings(tools),
            words => words.iter().map(|word| ("", word.clone())).collect(),
        };
        let calls = Calls::new(analysis.calls.clone(), openings).ok()?;
        let is_usable = if request.required {
            !calls.rules.matches_empty
        } else {
            !calls.openings.is_empty()
        };
        is_usable.then_some(calls)
    }

    fn lazy(&self, grammars: Vec<Calls>) -> Grammar {
        let mut triggers = Vec::new();
        for (grammar, calls) in grammars.iter().enumerate() {
            triggers.extend(calls.openings.iter().map(|(after, word)| Trigger {
                after,
                word: word.clone(),
                grammar,
            }));
        }
        Grammar(Arc::new(Plan::Lazy {
            grammars: grammars.into_iter().map(|calls| calls.rules).collect(),
            triggers,
            reasoning: self.reasoning.clone(),
        }))
    }

    fn required(&self, calls: &Calls, enable_thinking: bool) -> Result<Grammar> {
        let tags = self.reasoning.as_ref().filter(|_| self.analysis.is_some());
        let Some(tags) = tags.filter(|tags| tags.opened_by_prompt || enable_thinking) else {
            return Grammar::gbnf(&calls.source);
        };
        let after = if self.has_headers() {
            literal(ASSISTANT_HEADER)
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
        Grammar::starting_at("lead--root", source)
    }

    fn has_headers(&self) -> bool {
        (self.analysis.as_ref())
            .is_some_and(|analysis| analysis.generation_prompt.ends_with(ASSISTANT_HEADER))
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
    let harmony = channels.map(|channel| (ASSISTANT_HEADER, format!("{channel} to=functions")));
    let named = tools.iter().flat_map(|Tool { name, .. }| {
        [
            (ASSISTANT_HEADER, format!(" to={name}<|message|>")),
            ("", format!(">>>{name}\n")),
        ]
    });
    harmony.into_iter().chain(named).collect()
}

fn reasoning(analysis: Option<&TemplateAnalysis>) -> Option<Reasoning> {
    let Some(analysis) = analysis else {
        return Some(Reasoning {
            start: "<think>".to_owned(),
            ends: vec!["</think>".to_owned()],
            opened_by_prompt: false,
        });
    };
    let start = analysis.reasoning_start.trim();
    let ends = analysis.reasoning_ends.iter().map(|tag| tag.trim());
    let ends: Vec<_> = ends.filter(|tag| !tag.is_empty()).map(Into::into).collect();
    (!start.is_empty() && !ends.is_empty()).then(|| Reasoning {
        start: start.to_owned(),
        ends,
        opened_by_prompt: analysis.generation_prompt.trim_end().ends_with(start),
    })
}
