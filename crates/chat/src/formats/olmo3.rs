//! Olmo 3: `<function_calls>f(k="v")`.

use grammar::{CallSyntax, Layout, Notation};

use super::format::{CALLS, Format, PYTHON_CALL};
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
    syntaxes: &[(&[], CallSyntax::Layout(LAYOUT))],
    ..Format::PLAIN
};

const LAYOUT: Layout = Layout {
    openings: &[("", "<function_calls>")],
    block: r#""<function_calls>" calls "</function_calls>""#,
    between_calls: r#""\n""#,
    call: PYTHON_CALL,
    notation: Notation::Python,
};
