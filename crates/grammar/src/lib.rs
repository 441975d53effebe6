//! Constrained generation: JSON Schemas, tool calls and GBNF, over any [`Vocabulary`].
//!
//! ```
//! use grammar::{Constraint, Grammar, Tokens};
//!
//! let grammar = Grammar::json_schema(&serde_json::json!({"enum": ["yes", "no"]}))?;
//! let mut reply = Constraint::new(Tokens::of_bytes(), &grammar)?;
//! reply.accept(b'"'.into())?;
//! assert!(!reply.allows(b'm'.into())?);
//! reply.accept(b'y'.into())?;
//! assert_eq!(reply.forced_text(), "es\"");
//! # Ok::<(), grammar::GrammarError>(())
//! ```
//!
//! A [`Schema`] checks finished values. `lark/` writes it as a grammar for llguidance, in the
//! notation that a family's [`Layout`] gives, and [`Grammar::tool_calls`] joins those of all tools.
//! `gbnf/` matches users' own grammars.

#![forbid(unsafe_code)]

mod constraint;
mod error;
mod gbnf;
mod lark;
mod layout;
mod lazy;
mod recent;
mod schema;
mod spec;
mod stack;
mod tokens;
mod tool_grammar;
mod triggers;
mod vocabulary;

pub use constraint::Constraint;
pub use error::{GrammarError, NativeError};
pub use gbnf::literal;
pub use layout::{CallSyntax, Layout, Notation, Tags, Trigger, escape};
pub use recent::Recent;
pub use schema::{Conjunction, Schema, SchemaView, for_prompt, keep_order, type_named};
pub use spec::Grammar;
pub use tokens::Tokens;
pub use tool_grammar::CallRules;
pub use vocabulary::{ByteVocabulary, Piece, Vocabulary};

pub type Token = i32;
