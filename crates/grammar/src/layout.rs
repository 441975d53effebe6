//! A family's syntax of calls, as a pattern for its grammar.

use super::GrammarError;
use super::arguments::{Notation, Writer};
use super::call_grammars::{Opening, Tool};
use super::compose::literal;
use super::schema::SchemaConverter;

/// What starts a message, in families whose replies are a series of them.
pub const ASSISTANT_HEADER: &str = "<|start|>assistant";

/// The fields from `block` on are GBNF. In `call` and `openings`, `NAME` is the tool's name.
#[derive(Clone, Copy)]
pub struct Layout {
    /// What must come before the text that starts the grammar, and that text.
    pub openings: &'static [(&'static str, &'static str)],
    /// What stands around `calls`.
    pub block: &'static str,
    /// Empty if a reply holds only one call.
    pub between_calls: &'static str,
    /// What stands around `ARGUMENTS`.
    pub call: &'static str,
    pub notation: Notation,
}

impl Layout {
    pub(crate) fn openings(&self, tools: &[Tool]) -> Vec<Opening> {
        let for_each_tool = |&(after, word): &(&'static str, &'static str)| {
            (tools.iter()).map(move |tool| (after, word.replace("NAME", &tool.name)))
        };
        let mut openings: Vec<_> = self.openings.iter().flat_map(for_each_tool).collect();
        openings.dedup();
        openings
    }

    pub(crate) fn grammar(
        &self,
        tools: &[Tool],
        parallel: bool,
        converter: SchemaConverter,
    ) -> Result<String, GrammarError> {
        let mut writer = Writer::new(self.notation, converter);
        let mut calls = Vec::new();
        for tool in tools {
            let (before, after) = self.call.split_once("ARGUMENTS").unwrap_or_default();
            let before = before.replace("NAME", &literal(&tool.name));
            calls.push(format!(
                "{before} {} {after}",
                writer.arguments(&tool.parameters)?
            ));
        }
        let more = if parallel && !self.between_calls.is_empty() {
            format!("({} call)*", self.between_calls)
        } else {
            String::new()
        };
        Ok(format!(
            "root ::= {} gap\ncalls ::= call {more}\ncall ::= {}\ngap ::= [ \\n]{{0,2}}\n{}",
            self.block,
            calls.join(" | "),
            writer.finish()
        ))
    }
}
