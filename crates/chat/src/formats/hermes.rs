//! Hermes, Qwen2.5 and Qwen3: `<tool_call>{"name": "f", "arguments": {…}}`, which is understood
//! with every template.

use super::format::Format;
use crate::reply::reader::CALL_OPEN;

pub const FORMAT: Format = Format {
    name: "hermes",
    markers: &[(&[CALL_OPEN, "arguments"], &[])],
    has_weak_evidence: true,
    ..Format::PLAIN
};
