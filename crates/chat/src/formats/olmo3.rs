//! Olmo 3: `<function_calls>f(k="v")`.

use grammar::{Layout, Notation};

use super::format::{CALLS, Format};
use crate::reply::reader::Role;

pub const FORMAT: Format = Format {
    name: "olmo3",
    markers: &[(
        &["<function_calls>", "<functions>"],
        &[
            ("<function_calls>", CALLS),
            ("</function_calls>", Role::Silent),
        ],
    )],
    unopened_calls: &[("", "(")],
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    Layout {
        triggers: vec!["<function_calls>".into()],
        opening: "<function_calls>{gap}".into(),
        head: r"{name}\(".into(),
        notation: Notation::Python,
        between: Some(r"\)\n".into()),
        closing: r"\)\n?(?:</function_calls>{gap})?".into(),
        ending: None,
    }
}
