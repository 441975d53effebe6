//! DeepSeek from V3.2 on: `<｜DSML｜invoke name="f">…`.

use grammar::{CallSyntax, Layout, Notation};

use super::format::Format;
use crate::reply::reader::Role;
use crate::reply::tagged::invoke;

/// DeepSeek's generations differ in what starts a tag's name, and in the name of the block.
macro_rules! layout {
    ($prefix:literal, $block:literal) => {
        CallSyntax::Layout(Layout {
            openings: &[("", concat!("<", $prefix, $block, ">"))],
            block: concat!(
                r#""<"#,
                $prefix,
                $block,
                r#">\n" calls "\n</"#,
                $prefix,
                $block,
                r#">""#
            ),
            between_calls: r#""\n""#,
            call: concat!(
                r#""<"#,
                $prefix,
                r#"invoke name=\"" NAME "\">\n" ARGUMENTS gap "</"#,
                $prefix,
                r#"invoke>""#
            ),
            notation: Notation::Tagged {
                key: concat!(r#""<"#, $prefix, r#"parameter name=\"" KEY "\" string=\"""#),
                before_text: r#""true\">""#,
                before_json: r#""false\">""#,
                close: concat!("</", $prefix, "parameter>"),
            },
        })
    };
}

pub const FORMAT: Format = Format {
    name: "deepseek-dsml",
    markers: &[(
        &["｜DSML｜"],
        &[
            (
                "<｜DSML｜invoke name=\"",
                Role::Block(|reader| Box::pin(invoke(reader, "｜DSML｜"))),
            ),
            (
                "<｜DSML｜ invoke name=\"",
                Role::Block(|reader| Box::pin(invoke(reader, "｜DSML｜ "))),
            ),
            ("<｜DSML｜ calls>", Role::Silent),
            ("</｜DSML｜ calls>", Role::Silent),
            ("<｜DSML｜tool_calls>", Role::Silent),
            ("</｜DSML｜tool_calls>", Role::Silent),
            ("<｜DSML｜function_calls>", Role::Silent),
            ("</｜DSML｜function_calls>", Role::Silent),
        ],
    )],
    syntaxes: &[
        (&["function_calls"], layout!("｜DSML｜", "function_calls")),
        (&["｜DSML｜ calls>"], layout!("｜DSML｜ ", "calls")),
        (&[], layout!("｜DSML｜", "tool_calls")),
    ],
    ..Format::PLAIN
};
