//! Granite 3: `<|tool_call|>[{"name": "f", "arguments": {…}}]`, which its template never writes.

use super::format::{CALLS, Format, listed_layout};
use crate::reply::reader::Role;

const OPEN: &str = "<|tool_call|>";

pub const FORMAT: Format = Format {
    name: "granite3",
    markers: &[(
        &[OPEN, "<|start_of_role|>"],
        &[
            (OPEN, CALLS),
            ("<response>", Role::Silent),
            ("</response>", Role::Silent),
        ],
    )],
    layouts: &[(&[], || listed_layout(OPEN))],
    ..Format::PLAIN
};
