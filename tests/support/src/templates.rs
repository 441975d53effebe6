//! The real chat templates, and the replies that their models are trained to write.

use std::sync::LazyLock;

use chat::{ActiveTools, ChatTemplate, Ending, Event, Message, ModelTemplates, RenderRequest};
use chat::{ReplyConfig, ReplyParser, ToolSpec};
use grammar::{CallRules, Constraint, Grammar, Tokens};
use serde_json::{Map, Value, json};

pub const QUESTION: &str = "Question";
/// A model stops at these tokens, so no reply holds them.
const END_TOKENS: [&str; 28] = [
    "<|END_RESPONSE|>",
    "<|message_sep|>\n\nassistant",
    "<|END_OF_TURN_TOKEN|>",
    "<|START_OF_TURN_TOKEN|>",
    "<end_of_turn>",
    "<end_of_utterance>",
    "<end_of_sentence>",
    "</s>",
    "<eos>",
    "<|im_end|>",
    "<|eot_id|>",
    "<|eom_id|>",
    "<|eot|>",
    "<|call|>",
    "<|calls|>",
    "<|return|>",
    "<turn|>",
    "<|tool_response>",
    "<｜end▁of▁sentence｜>",
    "</assistant>",
    "<|content_model_end_sampling|>",
    "<seed:eos>",
    "[e~[",
    "<|end_of_msg|>",
    "<SPECIAL_12>",
    "<|end_of_text|>",
    "<|role_end|>",
    "<｜hy_eos:opensource｜>",
];
/// These end a reply only where nothing but the end of the turn follows.
const LAST_TOKENS: [&str; 3] = ["<|end|>", "<|message_sep|>", "\n\n<sep>"];
/// Where a prompt opens reasoning that the history leaves out, the model closes it.
const REASONING: [(&str, &str); 3] = [
    ("<think>", "</think>"),
    ("<|START_THINKING|>", "<|END_THINKING|>"),
    ("Here are my reasoning steps:", "[BEGIN FINAL RESPONSE]"),
];

pub struct Template {
    pub name: String,
    pub source: String,
    pub compiled: ChatTemplate,
}

/// Each template's name and source.
pub static SOURCES: LazyLock<Vec<(String, String)>> = LazyLock::new(|| {
    let files = std::fs::read_dir(crate::cache_dir().join("templates"));
    let paths = files
        .expect("scripts/test.sh fetches the templates")
        .map(|it| it.unwrap().path());
    let read = |path: std::path::PathBuf| {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        (name, std::fs::read_to_string(path).unwrap())
    };
    let mut sources: Vec<_> = paths.map(read).collect();
    sources.sort();
    assert_eq!(sources.len(), 162);
    sources
});

pub fn source(name: &str) -> &'static str {
    &SOURCES.iter().find(|(own, _)| own == name).expect(name).1
}

pub fn all() -> impl Iterator<Item = Template> {
    SOURCES
        .iter()
        .map(|(name, source)| Template::new(name, source))
}

/// One template for each way of writing calls.
pub fn of_each_form() -> Vec<Template> {
    let mut forms = Vec::new();
    let is_new = |template: &Template| {
        let layout = template
            .compiled
            .dialect(true)
            .call_syntax()
            .layouts
            .remove(0);
        let is_new = !forms.contains(&layout);
        forms.push(layout);
        is_new
    };
    let (mut with_tools, others): (Vec<_>, _) = all().partition(|it| it.compiled.supports_tools());
    with_tools.extend(others);
    with_tools.into_iter().filter(is_new).collect()
}

/// An assistant's message with a call for each name and its arguments.
pub fn calling(calls: &[(&str, &Value)]) -> Value {
    let call = |(index, (name, arguments)): (usize, &(&str, &Value))| {
        let function = json!({"name": name, "arguments": arguments});
        json!({"id": format!("call{index:05}"), "type": "function", "function": function})
    };
    let calls: Vec<_> = calls.iter().enumerate().map(call).collect();
    json!({"role": "assistant", "content": "", "tool_calls": calls})
}

pub struct Written {
    pub prompt: String,
    pub reply: String,
}

impl Template {
    pub fn new(name: &str, source: &str) -> Self {
        let model = ModelTemplates {
            default: Some(source.into()),
            bos: "<bos>".into(),
            eos: "<eos>".into(),
            ..ModelTemplates::default()
        };
        Self {
            name: name.into(),
            source: source.into(),
            compiled: ChatTemplate::new(None, &model).unwrap_or_else(|it| panic!("{name}: {it}")),
        }
    }

    pub fn named(name: &str) -> Self {
        Self::new(name, source(name))
    }

    /// The prompt, and what the model would write after it for this message.
    pub fn write(&self, tools: &[ToolSpec], message: Value, enable_thinking: bool) -> Written {
        let messages = [
            Message::new("user", QUESTION),
            serde_json::from_value(message).unwrap(),
        ];
        let render = |messages, ending| {
            let request = RenderRequest {
                messages,
                tools,
                ending,
                enable_thinking,
                kwargs: &Map::new(),
            };
            let prompt = self.compiled.render(&request);
            prompt
                .unwrap_or_else(|error| panic!("{}: {error}", self.name))
                .text
        };
        let mut prompt = render(&messages[..1], Ending::GenerationPrompt);
        let whole = render(&messages, Ending::Closed);
        let at = prompt.rfind(QUESTION).unwrap();
        let count = prompt[..at].matches(QUESTION).count();
        let (opening, whole) = (
            &prompt[at + QUESTION.len()..],
            whole.splitn(count + 2, QUESTION).last().unwrap(),
        );
        let start = shared_start(opening, whole);
        let mut reply = whole[start..]
            .trim_start_matches("<|CHATBOT_TOKEN|>")
            .to_owned();
        if !opening.ends_with("assistant") {
            reply = reply.trim_start_matches(' ').to_owned();
        }
        let open = REASONING
            .iter()
            .find(|(open, _)| opening.trim_end().ends_with(open));
        match open {
            Some((_, close)) if !reply.contains(close) => reply.insert_str(0, close),
            // It takes a variable of the template's own to leave reasoning open.
            None if whole[..start].ends_with("<think:opensource>") => {
                prompt.truncate(at + QUESTION.len() + start)
            }
            _ => {}
        }
        reply.truncate(until_end(&reply).len());
        Written { prompt, reply }
    }

    pub fn with_tools(&self, tools: &Value) -> Turn<'_> {
        let specs: Vec<ToolSpec> = serde_json::from_value(tools.clone()).unwrap();
        Turn {
            template: self,
            tools: ActiveTools::new(&specs, &self.compiled, &Map::new()),
        }
    }
}

/// How much of the history the generation prompt has written already.
fn shared_start(opening: &str, whole: &str) -> usize {
    let same = (opening.chars().zip(whole.chars())).take_while(|(a, b)| a == b);
    let start: usize = same.map(|(letter, _)| letter.len_utf8()).sum();
    let tag = opening[..start].rfind(['<', '>']);
    let is_cut = |&at: &usize| start < opening.len() && opening[at..].starts_with('<');
    tag.filter(is_cut).unwrap_or(start)
}

fn until_end(reply: &str) -> &str {
    let end = END_TOKENS
        .iter()
        .filter_map(|token| reply.find(token))
        .min();
    let reply = &reply[..end.unwrap_or(reply.len())];
    let last = LAST_TOKENS
        .iter()
        .find_map(|token| reply.trim_end().strip_suffix(token));
    last.unwrap_or(reply)
}

/// A template with its tools, as a turn has them.
pub struct Turn<'a> {
    template: &'a Template,
    pub tools: std::sync::Arc<ActiveTools>,
}

impl Turn<'_> {
    pub fn write(&self, calls: &[(&str, &Value)]) -> Written {
        let shown: Vec<_> = self.tools.shown().cloned().collect();
        self.template.write(&shown, calling(calls), false)
    }

    pub fn call_syntax(&self) -> grammar::CallSyntax {
        self.template.compiled.dialect(true).call_syntax()
    }

    pub fn grammar(&self, prompt: &str, rules: CallRules) -> Grammar {
        let dialect = self.template.compiled.dialect(true);
        let names = self.tools.shown().map(|tool| tool.name.clone()).collect();
        let grammar = self.tools.grammar(names, dialect.call_syntax(), rules);
        let grammar = grammar.unwrap().expect("there are tools");
        match dialect.open_reasoning(prompt) {
            Some(closing) => grammar.after_reasoning(closing).unwrap(),
            None => grammar,
        }
    }

    /// Whether the grammar lets a model write this and then stop.
    pub fn admits(&self, written: &Written, required: bool) -> bool {
        let rules = CallRules {
            required,
            parallel: true,
            may_reason: false,
        };
        is_admitted(&self.grammar(&written.prompt, rules), &written.reply)
    }

    pub fn read<'a>(&self, prompt: &str, pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<Event> {
        let mut parser = ReplyParser::new(ReplyConfig {
            tools: self.tools.declared(),
            prompt_tail: prompt.to_owned(),
            dialect: self.template.compiled.dialect(true).clone(),
            ..ReplyConfig::default()
        });
        let pushed: Vec<_> = pieces
            .into_iter()
            .flat_map(|it| parser.push(it, false))
            .collect();
        let mut events = Vec::new();
        (pushed.into_iter().chain(parser.finish(false))).for_each(|it| it.append_to(&mut events));
        events
    }
}

pub fn is_admitted(grammar: &Grammar, reply: &str) -> bool {
    let mut constraint = Constraint::new(Tokens::of_bytes(), grammar).unwrap();
    constraint.accept_bytes(reply) && constraint.allows(grammar::ByteVocabulary::END).unwrap()
}

/// Fails with every failure, each after its template's name.
#[track_caller]
pub fn check_each(
    templates: impl IntoIterator<Item = Template>,
    check: impl Fn(&Template) -> Result<(), String>,
) {
    let failure = |it: Template| Some(format!("{}: {}", it.name, check(&it).err()?));
    let failures: Vec<_> = templates.into_iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}
