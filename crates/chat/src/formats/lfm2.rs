//! LFM2: `<|tool_call_start|>[f(k='v')]`.

use grammar::{Layout, Notation};

use super::format::{CALLS, Format, Markers};
use crate::reply::reader::Role;

pub const FORMAT: Format = Format {
    name: "lfm2",
    markers: &[
        (&["List of tools: "], MARKERS),
        (&["<|tool_call_start|>"], MARKERS),
    ],
    unopened_calls: &[("[", "(")],
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

const MARKERS: Markers = &[
    ("<|tool_call_start|>", CALLS),
    ("<|tool_call_end|>", Role::Silent),
];

fn layout() -> Layout {
    Layout {
        triggers: vec!["<|tool_call_start|>".into()],
        opening: r"<\|tool_call_start\|>\[".into(),
        head: r"{name}\(".into(),
        notation: Notation::Python,
        between: Some(r"\), ?".into()),
        closing: r"\)\](?:<\|tool_call_end\|>{gap})?".into(),
        ending: None,
    }
}
