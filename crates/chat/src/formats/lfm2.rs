//! LFM2: `<|tool_call_start|>[f(k='v')]`.

use grammar::{CallSyntax, Layout, Notation};

use super::format::{CALLS, Format, Markers, PYTHON_CALL};
use crate::reply::reader::Role;

pub const FORMAT: Format = Format {
    name: "lfm2",
    markers: &[
        (&["List of tools: "], MARKERS),
        (&["<|tool_call_start|>"], MARKERS),
    ],
    syntaxes: &[(&[], CallSyntax::Layout(LAYOUT))],
    ..Format::PLAIN
};

const MARKERS: Markers = &[
    ("<|tool_call_start|>", CALLS),
    ("<|tool_call_end|>", Role::Silent),
];

const LAYOUT: Layout = Layout {
    openings: &[("", "<|tool_call_start|>")],
    block: r#""<|tool_call_start|>[" calls "]<|tool_call_end|>""#,
    between_calls: r#""," " "?"#,
    call: PYTHON_CALL,
    notation: Notation::Python,
};
