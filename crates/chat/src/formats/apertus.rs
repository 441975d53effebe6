//! Apertus: reasoning that its template takes only in a form of its own. Its calls are learned.

use super::format::Format;
use crate::reply::reader::Role;

const OPEN: &str = "<|inner_prefix|>";
const CLOSE: &str = "<|inner_suffix|>";

pub const FORMAT: Format = Format {
    name: "apertus",
    markers: &[(
        &[OPEN],
        &[(OPEN, Role::OpenReasoning), (CLOSE, Role::CloseReasoning)],
    )],
    reasoning: Some((OPEN, CLOSE)),
    ..Format::PLAIN
};
