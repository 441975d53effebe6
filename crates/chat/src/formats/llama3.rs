//! Llama 3.1 and 3.2: `{"name": "f", "parameters": {…}}`.

use grammar::CallSyntax;

use super::format::{CALLS, Format};
use crate::reply::reader::Role;

pub const FORMAT: Format = Format {
    name: "llama3",
    markers: &[(
        &["<|start_header_id|>", "ipython"],
        &[
            ("<|python_tag|>", CALLS),
            ("<function=", Role::Block(super::qwen_xml::FUNCTION)),
        ],
    )],
    has_bare_calls: true,
    syntaxes: &[(&["\"parameters\": "], CallSyntax::BareJson)],
    ..Format::PLAIN
};
