//! What a reply is made of.

use serde_json::Value;

#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    Text(String),
    Reasoning(String),
    /// A decoded piece of the text of a `say` call that is still being generated.
    Say(String),
    /// A complete call. That of `say` follows its pieces.
    Call {
        name: String,
        arguments: Value,
    },
    UndeclaredCall {
        name: String,
    },
    /// A stop string matched. Nothing follows.
    Stopped,
}

impl Event {
    /// Adds the event to a list, joined to the last one if both are text of one kind.
    pub fn append_to(self, events: &mut Vec<Event>) {
        match (events.last_mut(), self) {
            (Some(Self::Text(text)), Self::Text(more))
            | (Some(Self::Reasoning(text)), Self::Reasoning(more))
            | (Some(Self::Say(text)), Self::Say(more)) => text.push_str(&more),
            (_, event) => events.push(event),
        }
    }
}
