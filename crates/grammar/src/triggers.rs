//! Finds the place at which a free reply opens a call.

use crate::layout::{CallSyntax, Trigger};

#[derive(Debug, PartialEq)]
pub struct Triggers {
    /// Each with whether it is a tag.
    words: Vec<(Trigger, bool)>,
    reasoning: Vec<(String, String)>,
    endings: Vec<String>,
    names: Vec<String>,
    /// The bytes that one of these texts ends in. Most tokens hold none.
    last_bytes: [bool; 256],
    /// How far back any of them reaches.
    reach: usize,
    /// Whether a call may follow a call.
    pub may_repeat: bool,
}

/// A trigger, and what its last token holds after it.
pub struct Opening {
    pub text: Vec<u8>,
    /// A tag only opens a block. Any other trigger has begun a call already.
    pub is_tag: bool,
    trigger_length: usize,
}

impl Opening {
    pub fn rest(&self) -> &[u8] {
        &self.text[self.trigger_length..]
    }
}

/// The end of a reply so far.
#[derive(Clone)]
pub struct Tail {
    text: Vec<u8>,
    in_reasoning: bool,
}

impl Tail {
    pub fn new(in_reasoning: bool) -> Self {
        Self {
            text: Vec::new(),
            in_reasoning,
        }
    }

    pub fn is_in_reasoning(&self) -> bool {
        self.in_reasoning
    }
}

impl Triggers {
    pub fn new<'a>(
        syntax: &CallSyntax,
        names: impl Iterator<Item = &'a str> + Clone,
        may_repeat: bool,
    ) -> Self {
        let mut words = Vec::new();
        for Trigger { after, word } in syntax.layouts.iter().flat_map(|it| &it.triggers) {
            let is_tag = word.ends_with(['>', ']']) && !word.contains(['=', '{']);
            let for_tool = |name| (Trigger::after(after, &word.replace("{name}", name)), is_tag);
            words.extend(names.clone().map(for_tool));
        }
        words.dedup();
        let endings = Vec::from_iter(syntax.layouts.iter().filter_map(|it| it.ending.clone()));

        let (mut last_bytes, mut reach) = ([false; 256], 0);
        let tags = (syntax.reasoning.iter()).flat_map(|(open, close)| [open, close]);
        let texts = words.iter().map(|(it, _)| (it.after.len(), &it.word));
        for (before, text) in texts.chain(tags.chain(&endings).map(|text| (0, text))) {
            last_bytes[usize::from(text.bytes().last().unwrap_or(0))] = true;
            reach = reach.max(before + text.len());
        }
        Self {
            words,
            reasoning: syntax.reasoning.clone(),
            endings,
            names: names.map(str::to_owned).collect(),
            last_bytes,
            reach,
            may_repeat,
        }
    }

    pub fn may_end_in(&self, text: &[u8]) -> bool {
        text.iter().any(|&byte| self.last_bytes[usize::from(byte)])
    }

    /// Adds a token's text, which may complete a trigger.
    pub fn scan(&self, tail: &mut Tail, text: &[u8]) -> Option<Opening> {
        let (known, mut call) = (tail.text.len(), None);
        tail.text.extend(text);
        for end in known + 1..=tail.text.len() {
            let text = &tail.text[..end];
            if !self.may_end_in(&text[end - 1..]) {
                continue;
            }
            let mut pairs = self.reasoning.iter();
            tail.in_reasoning = if tail.in_reasoning {
                !pairs.any(|(_, close)| text.ends_with(close.as_bytes()))
            } else {
                pairs.any(|(open, _)| text.ends_with(open.as_bytes()))
            };
            let fires = |(trigger, _): &&(Trigger, bool)| {
                let before = text.strip_suffix(trigger.word.as_bytes());
                before.is_some_and(|it| it.is_empty() || it.ends_with(trigger.after.as_bytes()))
            };
            if let Some((trigger, is_tag)) =
                self.words.iter().find(fires).filter(|_| !tail.in_reasoning)
            {
                call = Some(Opening {
                    text: tail.text[end - trigger.word.len()..].to_vec(),
                    is_tag: *is_tag,
                    trigger_length: trigger.word.len(),
                });
                break;
            }
        }
        self.follow(tail, &[]);
        call
    }

    /// Adds a token's text without looking for triggers.
    pub fn follow(&self, tail: &mut Tail, text: &[u8]) {
        tail.text.extend(text);
        // One byte more, so that no word seems to start the reply.
        tail.text
            .drain(..tail.text.len().saturating_sub(self.reach + 1));
    }

    pub fn names_a_tool(&self, text: &[u8]) -> bool {
        let text = String::from_utf8_lossy(text);
        self.names.iter().any(|name| text.contains(name))
    }

    pub fn has_ended_call(&self, tail: &Tail) -> bool {
        (self.endings.iter()).any(|ending| tail.text.ends_with(ending.as_bytes()))
    }
}
