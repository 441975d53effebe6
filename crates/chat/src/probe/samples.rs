//! The replies that a template is made to write.

use serde_json::{Value, json};

use crate::message::{ASSISTANT, USER};
use crate::reply::pattern::{atoms, is_space};
use crate::template::request::Ending;
use crate::{Message, ToolCall, ToolKind, ToolSpec, open_reasoning};

// In capitals, so that none of them passes for a word that belongs to the tag before it.
const QUESTION: &str = "PROBEDQUESTION";
pub const TEXT: &str = "PROBEDTEXT";
pub const THOUGHT: &str = "PROBEDTHOUGHT";
pub const NAMES: [&str; 2] = ["PROBEDFIRST", "PROBEDSECOND"];
pub const IDS: [&str; 2] = ["PROBEDIDA", "PROBEDIDB"];
/// In sorted order, which some templates impose.
pub const KEYS: [&str; 3] = ["PROBEDKEYA", "PROBEDKEYB", "PROBEDKEYC"];
/// The last is a number.
pub const VALUES: [&str; 3] = ["PROBEDVALUEA", "PROBEDVALUEB", "417203"];

/// Takes messages, tools, how to end, and whether thinking is on.
pub type Render<'a> = &'a dyn Fn(&[Message], &[ToolSpec], Ending, bool) -> Option<String>;

pub struct Sample {
    /// The end of the prompt, as far as the history writes it alike.
    pub tail: String,
    /// It goes on past the token at which a model would stop.
    pub reply: String,
}

impl Sample {
    pub fn indents(&self) -> bool {
        let is_long = |atom: &&str| is_space(atom) && (atom.len() > 2 || atom.contains('\t'));
        atoms(&self.reply).iter().any(is_long)
    }
}

pub struct Samples<'a> {
    pub render: Render<'a>,
    /// None if the template does not list them.
    pub tools: &'a [ToolSpec],
}

impl Samples<'_> {
    pub fn text(&self) -> Option<Sample> {
        self.of(Message::new(ASSISTANT, TEXT))
            .filter(|it| it.reply.contains(TEXT))
    }

    pub fn reasoned_text(&self) -> Option<Sample> {
        self.reasoned(Message::new(ASSISTANT, TEXT))
            .filter(|it| it.reply.contains(TEXT))
    }

    pub fn calls(&self, count: usize) -> Option<Sample> {
        self.of(calling(count))
    }

    pub fn reasoned_call(&self) -> Option<Sample> {
        self.reasoned(calling(1))
    }

    fn reasoned(&self, mut reply: Message) -> Option<Sample> {
        reply.reasoning = Some(THOUGHT.into());
        self.of(reply).filter(|it| it.reply.contains(THOUGHT))
    }

    fn of(&self, reply: Message) -> Option<Sample> {
        let thinks = reply.reasoning.is_some();
        let messages = [Message::new(USER, QUESTION), reply];
        let after_question = |messages, ending| {
            let text = (self.render)(messages, self.tools, ending, thinks)?;
            Some(text.rsplit_once(QUESTION)?.1.to_owned())
        };
        let prompt = after_question(&messages[..1], Ending::GenerationPrompt)?;
        let mut tail = after_question(&messages, Ending::Closed)?;
        let shared = if tail.starts_with(&prompt) {
            prompt.len()
        } else {
            common_start(&atoms(&prompt), &atoms(&tail)).concat().len()
        };
        let reply = tail.split_off(shared);
        // The history may leave out what opens the reasoning.
        if reply.starts_with(THOUGHT) && open_reasoning(&prompt).is_some() {
            tail = prompt;
        }
        Some(Sample { tail, reply })
    }
}

pub fn common_start<'a, 'b>(one: &'b [&'a str], other: &[&str]) -> &'b [&'a str] {
    &one[..one.iter().zip(other).take_while(|(a, b)| a == b).count()]
}

pub fn arguments() -> Value {
    let number = VALUES[2].parse::<u32>().unwrap_or_default();
    json!({KEYS[0]: VALUES[0], KEYS[1]: VALUES[1], KEYS[2]: number})
}

pub fn tools() -> [ToolSpec; 2] {
    let of_type = |name| json!({"type": name, "description": "A value."});
    let properties = json!({KEYS[0]: of_type("string"), KEYS[1]: of_type("string"), KEYS[2]: of_type("integer")});
    NAMES.map(|name| ToolSpec {
        name: name.into(),
        description: "A tool.".into(),
        parameters: json!({"type": "object", "properties": properties, "required": KEYS}),
        kind: ToolKind::ReturnValue,
        cancelable: true,
    })
}

fn calling(count: usize) -> Message {
    let call = |index: usize| ToolCall {
        id: IDS[index].into(),
        name: NAMES[index].into(),
        arguments: arguments(),
    };
    Message {
        tool_calls: (0..count).map(call).collect(),
        ..Message::new(ASSISTANT, "")
    }
}

/// A prompt with every role and every kind of markup in it.
pub fn exchange(render: Render) -> Option<String> {
    let mut reply = calling(1);
    reply.reasoning = Some(THOUGHT.into());
    let result = Message::tool_result(&reply.tool_calls[0], TEXT.into());
    let [system, user, assistant] =
        ["system", USER, ASSISTANT].map(|role| Message::new(role, TEXT));
    let messages = [system, user.clone(), assistant, user, reply, result];
    render(&messages, &tools(), Ending::GenerationPrompt, true)
}
