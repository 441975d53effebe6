//! Users' GBNF, matched character by character.
//!
//! llguidance's lexer never backtracks, so it refuses sentences of grammars such as `[a-z]* "a"`;
//! with a lexeme for each character instead, a mask exceeds its budget. llama.cpp's matcher has no
//! bound on time or memory.

mod analysis;
mod automaton;
mod compose;
mod matcher;
mod parser;
mod rules;

pub use compose::literal;
pub use matcher::{Gbnf, GbnfMatcher};
