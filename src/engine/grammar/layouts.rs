//! Call formats in which llama.cpp's grammars would let arguments break their schema.
//!
//! They leave strings between tags free, for Gemma 4 and LFM2 every value, and for gpt-oss the end
//! of the tool's name.

use super::GrammarError;
use super::arguments::{Notation, Writer};
use super::call_grammars::{Opening, Tool};
use super::compose::literal;
use super::tool_format::HEADER;

/// The fields from `block` on are GBNF. In `call` and `opening`, `NAME` is the tool's name.
pub struct Layout {
    family: &'static str,
    /// Tells the generations of one family apart.
    evidence: &'static str,
    /// What starts the grammar, and what must come before that.
    openings: &'static [(&'static str, &'static str)],
    /// What stands around `calls`.
    block: &'static str,
    /// Empty if a reply holds only one call.
    between_calls: &'static str,
    /// What stands around `ARGUMENTS`.
    call: &'static str,
    notation: Notation,
}

/// DeepSeek's generations differ in what starts a tag's name, and in the name of the block.
macro_rules! dsml {
    ($evidence:literal, $prefix:literal, $block:literal) => {
        Layout {
            family: "deepseek-dsml",
            evidence: $evidence,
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
        }
    };
}

const PYTHON_CALL: &str = r#"NAME "(" ARGUMENTS ")""#;

const LAYOUTS: &[Layout] = &[
    Layout {
        family: "qwen-xml",
        evidence: "",
        // Qwen3-Coder sometimes leaves out its first tag.
        openings: &[("", "<tool_call>"), ("", "<function=NAME>")],
        block: r#""<tool_call>\n"? calls "</tool_call>""#,
        between_calls: r#""</tool_call>" gap "<tool_call>\n""#,
        call: r#""<function=" NAME ">\n" ARGUMENTS "</function>\n""#,
        notation: Notation::Tagged {
            key: r#""<parameter=" KEY ">\n""#,
            before_text: "",
            before_json: "",
            close: "\n</parameter>",
        },
    },
    Layout {
        family: "glm",
        evidence: "",
        openings: &[("", "<tool_call>")],
        block: r#""<tool_call>" calls "</tool_call>""#,
        between_calls: r#""</tool_call>" gap "<tool_call>""#,
        call: r#"NAME "\n"? ARGUMENTS"#,
        notation: Notation::Tagged {
            key: r#""<arg_key>" KEY "</arg_key>" "\n"? "<arg_value>""#,
            before_text: "",
            before_json: "",
            close: "</arg_value>",
        },
    },
    dsml!("function_calls", "｜DSML｜", "function_calls"),
    dsml!("｜DSML｜ calls>", "｜DSML｜ ", "calls"),
    dsml!("", "｜DSML｜", "tool_calls"),
    Layout {
        family: "gpt-oss",
        evidence: "<|channel|>commentary \"",
        openings: &[
            (HEADER, " to=functions"),
            (HEADER, "<|channel|>commentary to=functions"),
            (HEADER, "<|channel|>analysis to=functions"),
        ],
        block: "calls",
        between_calls: "",
        call: concat!(
            r#"(" to=functions." NAME "<|channel|>" ("commentary" | "analysis") | "#,
            r#""<|channel|>" ("commentary" | "analysis") " to=functions." NAME) "#,
            r#"((" " | " "? "<|constrain|>") ("json" | "code"))? "<|message|>" ARGUMENTS"#,
        ),
        notation: Notation::Json,
    },
    Layout {
        family: "inkling",
        evidence: "",
        openings: &[("", "<|content_invoke_tool_json|>")],
        block: r#"calls "<|end_message|>"?"#,
        between_calls: r#""<|end_message|><|message_model|>""#,
        call: r#"NAME? "<|content_invoke_tool_json|>{\"name\":\"" NAME "\",\"args\":" ARGUMENTS "}""#,
        notation: Notation::Json,
    },
    Layout {
        family: "muse",
        evidence: "<atem:invoke",
        openings: &[(HEADER, " to=NAME<|message|>")],
        block: "calls",
        between_calls: r#""<|eom|><|start|>assistant""#,
        call: r#"" to=" NAME "<|message|><atem:function_calls>\n<atem:invoke name=\"" NAME "\">\n" ARGUMENTS "</atem:invoke>\n</atem:function_calls>""#,
        notation: Notation::Tagged {
            key: r#""<atem:parameter name=\"" KEY "\">""#,
            before_text: "",
            before_json: "",
            close: "</atem:parameter>",
        },
    },
    Layout {
        family: "gemma4",
        evidence: "",
        openings: &[("", "<|tool_call>")],
        block: r#""<|tool_call>" calls "<tool_call|>""#,
        between_calls: r#""<tool_call|><|tool_call>""#,
        call: r#""call:" NAME "{" ARGUMENTS "}""#,
        notation: Notation::Gemma,
    },
    Layout {
        family: "lfm2",
        evidence: "",
        openings: &[("", "<|tool_call_start|>")],
        block: r#""<|tool_call_start|>[" calls "]<|tool_call_end|>""#,
        between_calls: r#""," " "?"#,
        call: PYTHON_CALL,
        notation: Notation::Python,
    },
    Layout {
        family: "olmo3",
        evidence: "",
        openings: &[("", "<function_calls>")],
        block: r#""<function_calls>" calls "</function_calls>""#,
        between_calls: r#""\n""#,
        call: PYTHON_CALL,
        notation: Notation::Python,
    },
];

impl Layout {
    pub fn find(family: &str, template: &str) -> Option<&'static Self> {
        (LAYOUTS.iter())
            .find(|layout| layout.family == family && template.contains(layout.evidence))
    }

    pub fn openings(&self, tools: &[Tool]) -> Vec<Opening> {
        let for_each_tool = |&(after, word): &(&'static str, &'static str)| {
            (tools.iter()).map(move |tool| (after, word.replace("NAME", &tool.name)))
        };
        let mut openings: Vec<_> = self.openings.iter().flat_map(for_each_tool).collect();
        openings.dedup();
        openings
    }

    pub fn grammar(&self, tools: &[Tool], parallel: bool) -> Result<String, GrammarError> {
        let mut writer = Writer::new(self.notation);
        let mut calls = Vec::new();
        for tool in tools {
            let (before, after) = self.call.split_once("ARGUMENTS").unwrap_or_default();
            let before = before.replace("NAME", &literal(&tool.name));
            calls.push(format!(
                "{before} {} {after}",
                writer.arguments(&tool.parameters)?
            ));
        }
        let more = match parallel && !self.between_calls.is_empty() {
            true => format!("({} call)*", self.between_calls),
            false => String::new(),
        };
        Ok(format!(
            "root ::= {} gap\ncalls ::= call {more}\ncall ::= {}\ngap ::= [ \\n]{{0,2}}\n{}",
            self.block,
            calls.join(" | "),
            writer.finish()
        ))
    }
}
