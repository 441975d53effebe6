//! Hermes, Qwen2.5 and Qwen3: `<tool_call>{"name": "f", "arguments": {…}}`, which is understood
//! with every template.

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
    let opening = format!("<tool_call>{{gap}}{start}");
    Layout {
        triggers: vec![CALL_OPEN.into()],
        head: head.into(),
        notation: Notation::Json,
        between: Some(format!(r"{{gap}}\}}{{gap}}</tool_call>{{gap}}{opening}")),
        closing: r"{gap}\}{gap}(?:</tool_call>{gap})?".into(),
        ending: None,
        opening,
    }
}
