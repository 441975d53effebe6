//! Follows users' text through a template.
//!
//! A template may trim, quote, repeat or drop what it is given, so offsets into its input say
//! nothing about its output. Instead, Unicode noncharacters are put into the input at the places
//! that matter, and are taken out of the output again. Harmless text gets none.

use std::fmt::Write;

use serde_json::{Map, Value};

use super::Prompt;
use super::control::ControlTokens;
use crate::mark::{ESCAPE, LITERAL, MARK_LEAD, MEDIA, OPEN_END, is_mark};
use crate::message::ASSISTANT;
use crate::{ChatError, MEDIA_MARKER, Message, ToolCall};

pub(super) struct Marker<'a> {
    control_tokens: &'a ControlTokens,
    media: Vec<String>,
    /// For a continued message, the white space at its end.
    open_end: Option<String>,
    bytes_seen: usize,
    has_marked: bool,
}

impl<'a> Marker<'a> {
    pub fn new(control_tokens: &'a ControlTokens) -> Self {
        Self {
            control_tokens,
            media: Vec::new(),
            open_end: None,
            bytes_seen: 0,
            has_marked: false,
        }
    }

    pub fn bytes_seen(&self) -> usize {
        self.bytes_seen
    }

    pub fn message(&mut self, message: &Message) -> Result<Message, ChatError> {
        Ok(Message {
            role: self.text(&message.role),
            content: self.content(message)?,
            reasoning: message.reasoning.as_deref().map(|text| self.text(text)),
            tool_calls: message
                .tool_calls
                .iter()
                .map(|call| self.call(call))
                .collect(),
            tool_call_id: message.tool_call_id.as_deref().map(|id| self.text(id)),
            name: message.name.as_deref().map(|name| self.text(name)),
            media: Vec::new(),
        })
    }

    /// Variables such as `eos_token` are there to name control tokens, and are left alone.
    pub fn kwargs(&mut self, kwargs: &Map<String, Value>) -> Map<String, Value> {
        let mark = |(name, value): (&String, &Value)| {
            if name.ends_with("_token") {
                (name.clone(), value.clone())
            } else {
                (name.clone(), self.json(value))
            }
        };
        kwargs.iter().map(mark).collect()
    }

    pub fn json(&mut self, value: &Value) -> Value {
        self.bytes_seen += ", ".len();
        match value {
            Value::String(text) => self.text(text).into(),
            Value::Array(items) => items.iter().map(|item| self.json(item)).collect(),
            Value::Object(entries) => (entries.iter())
                .map(|(key, item)| (self.text(key), self.json(item)))
                .collect(),
            scalar => scalar.clone(),
        }
    }

    /// Makes the prompt end with this content. The space shows whether the template trims.
    pub fn leave_open(&mut self, content: &mut String) {
        self.open_end = Some(content[content.trim_end().len()..].to_owned());
        content.extend([OPEN_END, ' ']);
        self.has_marked = true;
    }

    fn call(&mut self, call: &ToolCall) -> ToolCall {
        ToolCall {
            id: self.text(&call.id),
            name: self.text(&call.name),
            arguments: self.json(&call.arguments),
        }
    }

    fn content(&mut self, message: &Message) -> Result<String, ChatError> {
        // Templates look for reasoning in what the model itself has written.
        if let Some((thoughts, reply)) = message.content.split_once("</think>")
            && message.is(ASSISTANT)
            && message.media.is_empty()
        {
            let thoughts: Vec<_> = thoughts.split("<think>").map(|it| self.text(it)).collect();
            return Ok(format!(
                "{}</think>{}",
                thoughts.join("<think>"),
                self.text(reply)
            ));
        }
        if message.media.is_empty() {
            return Ok(self.text(&message.content));
        }
        let markers = message.content.matches(MEDIA_MARKER).count();
        let items = message.media.len();
        if markers != items {
            return Err(ChatError::MarkerCount { markers, items });
        }
        let mut content = String::new();
        let mut ids = message.media.iter();
        for piece in message.content.split(MEDIA_MARKER) {
            content += &self.text(piece);
            if let Some(id) = ids.next() {
                let _ = write!(content, "{MEDIA}{}{MEDIA}", self.media.len());
                self.media.push(id.clone());
            }
        }
        self.has_marked = true;
        Ok(content)
    }

    fn text(&mut self, text: &str) -> String {
        self.bytes_seen += text.len();
        let bytes = text.as_bytes();
        // A template may trim this text and put another right behind it, which completes a token.
        let is_space = |letter: char| letter.is_whitespace() || letter.is_control();
        let trimmed = text.trim_end_matches(is_space).as_bytes();
        let mut marked = String::with_capacity(text.len());
        let mut copied = 0;
        for (start, &byte) in bytes.iter().enumerate() {
            if byte != MARK_LEAD && !self.control_tokens.may_start_with(byte) {
                continue;
            }
            let Some(letter) = text.get(start..).and_then(|rest| rest.chars().next()) else {
                continue;
            };
            let found = self.control_tokens.match_start(&bytes[start..]);
            let before_trim = || {
                self.control_tokens
                    .match_start(trimmed.get(start..).unwrap_or(&[]))
            };
            let is_suspect = found.whole.is_some() || found.cut_short || before_trim().cut_short;
            if is_suspect || is_mark(letter) {
                marked.push_str(&text[copied..start]);
                marked.extend(is_mark(letter).then_some(LITERAL));
                marked.push(letter);
                marked.extend(is_suspect.then_some(ESCAPE));
                copied = start + letter.len_utf8();
                self.has_marked = true;
            }
        }
        marked + &text[copied..]
    }

    /// Takes the marks out of the rendered text, and notes where they were.
    pub fn finish(self, rendered: String) -> Result<Prompt, ChatError> {
        let mut prompt = Prompt::default();
        if !self.has_marked {
            prompt.text = rendered;
            return Ok(prompt);
        }
        let mut suspects = Vec::new();
        let mut end = None;
        let mut letters = rendered.chars();
        let text = &mut prompt.text;
        while let Some(letter) = letters.next() {
            match letter {
                LITERAL => text.extend(letters.next()),
                ESCAPE => suspects.extend(text.char_indices().next_back().map(|(start, _)| start)),
                MEDIA => {
                    let number: String = letters.by_ref().take_while(|&l| l != MEDIA).collect();
                    let id = number.parse().ok().and_then(|n: usize| self.media.get(n));
                    let id = id.ok_or(ChatError::Render("it cut a media marker apart".into()))?;
                    let place = text.len()..text.len() + MEDIA_MARKER.len();
                    prompt.media.push((place, id.clone()));
                    text.push_str(MEDIA_MARKER);
                }
                OPEN_END => end = Some((text.len(), !letters.as_str().starts_with(' '))),
                _ => text.push(letter),
            }
        }
        if let Some(spaces) = &self.open_end {
            let (end, trims) =
                end.ok_or(ChatError::CannotContinue("the template leaves it out"))?;
            text.truncate(end);
            if trims && let Some(kept) = text.strip_suffix(spaces) {
                text.truncate(kept.len());
            }
            prompt.media.retain(|(place, _)| place.end <= end);
        }
        for start in suspects {
            let rest = prompt.text.as_bytes().get(start..).unwrap_or(&[]);
            let Some(length) = self.control_tokens.match_start(rest).whole else {
                continue;
            };
            match prompt.plain.last_mut() {
                Some(last) if start <= last.end => last.end = last.end.max(start + length),
                _ => prompt.plain.push(start..start + length),
            }
        }
        Ok(prompt)
    }
}
