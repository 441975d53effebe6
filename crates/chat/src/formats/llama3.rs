//! Llama 3.1 and 3.2: `{"name": "f", "parameters": {…}}`.

use grammar::{Layout, Notation};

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
    unopened_calls: &[("[", "(")],
    layouts: &[(&["\"parameters\": "], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    let start = r#"\{"name": ?""#;
    Layout {
        triggers: vec![r#"{"name": "{name}""#.into()],
        opening: start.into(),
        head: r#"{name}", ?"(?:parameters|arguments)": ?"#.into(),
        notation: Notation::Json,
        between: Some(format!(r"\}}(?: ?;)?{{gap}}{start}")),
        closing: r"\}{gap}".into(),
        ending: None,
    }
}
