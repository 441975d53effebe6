//! What can be wrong with a grammar.

use crate::Token;

/// What llama.cpp threw, or the assert that it failed.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct NativeError(pub String);

#[derive(Debug, Clone, thiserror::Error)]
pub enum GrammarError {
    #[error("bad grammar at line {line}, column {column}: {problem}")]
    Syntax {
        line: usize,
        column: usize,
        problem: String,
    },
    #[error("the grammar does not define the rule `{0}`")]
    UndefinedRule(String),
    #[error("the grammar has left recursion in the rule `{0}`; write it with `*` or `+`")]
    LeftRecursion(String),
    #[error("the grammar has {0} bytes; the limit is {1}")]
    TooLarge(usize, usize),
    #[error("the grammar is too ambiguous: it reads the reply in too many ways at once")]
    TooAmbiguous,
    #[error("the grammar names {0}, which is not one token of this model")]
    UnknownToken(String),
    #[error("the grammar allows no token of this model at this point of the reply")]
    DeadEnd,
    #[error("the grammar does not allow token {0} at this point of the reply")]
    Rejected(Token),
    #[error("bad JSON Schema: {0}")]
    Schema(String),
    #[error("the parameters of the tool `{0}`: {1}")]
    Tool(String, Box<GrammarError>),
    #[error("llama.cpp failed on the grammar: {0}")]
    Native(#[from] NativeError),
}
