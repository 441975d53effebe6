//! Command R7B: `<|START_ACTION|>[{"tool_name": "f", …}]`.

use super::format::{CALLS, Format};
use crate::reply::reader::Role;

pub const FORMAT: Format = Format {
    name: "command-r",
    markers: &[(
        &["<|START_OF_TURN_TOKEN|>"],
        &[
            ("<|START_THINKING|>", Role::OpenReasoning),
            ("<|END_THINKING|>", Role::CloseReasoning),
            ("<|START_ACTION|>", CALLS),
            ("<|END_ACTION|>", Role::Silent),
            ("<|START_RESPONSE|>", Role::Silent),
            ("<|END_RESPONSE|>", Role::Silent),
            ("<|START_TEXT|>", Role::Silent),
            ("<|END_TEXT|>", Role::Silent),
        ],
    )],
    reasoning: Some(("<|START_THINKING|>", "<|END_THINKING|>")),
    ..Format::PLAIN
};
