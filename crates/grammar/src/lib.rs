//! Constrained generation: GBNF, JSON Schemas and tool calls, over any [`Vocabulary`].
//!
//! Grammars are matched here and not by llama.cpp, whose matcher has no bound on time or memory:
//! `"a"{5,2}`, or left recursion behind a rule that may be empty, would hang every conversation.
//!
//! ```
//! use grammar::{ByteVocabulary, Constraint, Grammar};
//!
//! let grammar = Grammar::gbnf(r#"root ::= "yes" | "no""#)?;
//! let mut reply = Constraint::new(ByteVocabulary, &grammar)?;
//! assert!(!reply.allows(b'm'.into())?);
//! reply.accept(b'y'.into())?;
//! assert_eq!(reply.forced_text(), "es");
//! # Ok::<(), grammar::GrammarError>(())
//! ```
//!
//! [`ToolGrammar`] binds a model's calls to their schemas, in the syntax that a [`Layout`] gives.

#![forbid(unsafe_code)]

mod analysis;
mod arguments;
mod automaton;
mod call_grammars;
mod compose;
mod constraint;
mod error;
mod gbnf;
mod layout;
mod rules;
mod schema;
mod spec;
#[cfg(test)]
mod tests;
mod tool_grammar;
mod vocabulary;

pub use arguments::Notation;
pub use compose::literal;
pub use constraint::Constraint;
pub use error::{GrammarError, NativeError};
pub use layout::{ASSISTANT_HEADER, Layout};
pub use schema::SchemaConverter;
pub use spec::Grammar;
pub use tool_grammar::{CallSyntax, TemplateAnalysis, ToolGrammar, ToolGrammarRequest};
pub use vocabulary::{ByteVocabulary, Piece, Vocabulary};

pub type Token = i32;
