//! Constrained generation: GBNF, JSON Schema and tool calls.
//!
//! llama.cpp writes the grammars of schemas and of each family's calls. They are matched here,
//! because its matcher has no bound on time or memory: `"a"{5,2}`, or left recursion behind a
//! rule that may be empty, would hang every conversation of the model.

mod analysis;
mod arguments;
mod automaton;
mod call_grammars;
mod compose;
mod constraint;
mod error;
mod family;
mod gbnf;
mod layouts;
mod rules;
mod schema;
mod spec;
#[cfg(test)]
mod tests;
mod tool_format;
mod vocabulary;

pub use constraint::Constraint;
pub use error::GrammarError;
pub use spec::GrammarSpec;
pub use tool_format::{ToolFormat, ToolFormatRequest};
