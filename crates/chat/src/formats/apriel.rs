//! Apriel: reasoning in plain words, up to `[BEGIN FINAL RESPONSE]`. Its calls are learned.

use super::format::Format;
use crate::reply::reader::Role;

const OPEN: &str = "Here are my reasoning steps:";
const CLOSE: &str = "[BEGIN FINAL RESPONSE]";

pub const FORMAT: Format = Format {
    name: "apriel",
    markers: &[(
        &[CLOSE],
        &[
            (OPEN, Role::OpenReasoning),
            (CLOSE, Role::CloseReasoning),
            ("[END FINAL RESPONSE]", Role::Silent),
        ],
    )],
    reasoning: Some((OPEN, CLOSE)),
    ..Format::PLAIN
};
