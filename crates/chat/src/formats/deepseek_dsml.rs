//! DeepSeek from V3.2 on: `<｜DSML｜invoke name="f">…`.

use grammar::{Layout, Notation, Tags};

use super::format::Format;
use crate::reply::reader::Role;
use crate::reply::tagged::invoke;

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
    layouts: &[
        (&["function_calls"], || layout("｜DSML｜", "function_calls")),
        (&["｜DSML｜ calls>"], || layout("｜DSML｜ ", "calls")),
        (&[], || layout("｜DSML｜", "tool_calls")),
    ],
    ..Format::PLAIN
};

/// DeepSeek's generations differ in what starts a tag's name, and in the name of the block.
fn layout(prefix: &str, block: &str) -> Layout {
    let (start, end) = (
        format!("{{gap}}<{prefix}invoke name=\""),
        format!("{{gap}}</{prefix}invoke>"),
    );
    Layout {
        triggers: vec![format!("<{prefix}{block}>").as_str().into()],
        opening: format!("<{prefix}{block}>{start}"),
        head: "{name}\">".into(),
        notation: Notation::Tagged(Tags {
            key: format!("{{gap}}<{prefix}parameter name=\"{{key}}\" string=\""),
            before_text: "true\">".into(),
            before_other: "false\">".into(),
            close: format!("</{prefix}parameter>"),
            ..Tags::default()
        }),
        between: Some(format!("{end}{start}")),
        closing: format!("{end}{{gap}}(?:</{prefix}{block}>{{gap}})?"),
        ending: None,
    }
}
