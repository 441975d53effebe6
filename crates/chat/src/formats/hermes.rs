//! Hermes, Qwen2.5 and Qwen3: `<tool_call>{"name": "f", "arguments": {…}}`, which is understood
//! with every template. SmolLM2 writes a list of calls between the tags.

use grammar::{Layout, Notation};

use super::format::{ENVELOPE, Format};
use crate::reply::reader::CALL_OPEN;

pub const FORMAT: Format = Format {
    name: "hermes",
    markers: &[(&[CALL_OPEN, "arguments"], &[])],
    has_weak_evidence: true,
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

pub fn layout() -> Layout {
    let [start, head] = ENVELOPE;
    let (open, close) = (r"<tool_call>{gap}(?:\[{gap})?", r"(?:\]{gap})?");
    let next = format!("(?:[,;]{{gap}}|{close}</tool_call>{{gap}}{open})?");
    Layout {
        triggers: vec![CALL_OPEN.into()],
        opening: format!("{open}{start}"),
        head: head.into(),
        notation: Notation::Json,
        between: Some(format!(r"{{gap}}\}}{{gap}}{next}{start}")),
        closing: format!(r"{{gap}}\}}{{gap}}{close}(?:</tool_call>{{gap}})?"),
        ending: None,
    }
}
