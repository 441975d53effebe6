//! Grammars on a vocabulary of bytes.

mod calls;
mod gbnf;
mod schemas;

use grammar::{ByteVocabulary, Constraint, Grammar, GrammarError, Token, Tokens};

const END: Token = ByteVocabulary::END;

fn constraint(grammar: &Grammar) -> Result<Constraint, GrammarError> {
    Constraint::new(Tokens::of_bytes(), grammar)
}

fn after(grammar: &Grammar, text: &str) -> Result<Constraint, GrammarError> {
    let mut constraint = constraint(grammar)?;
    (text.bytes()).try_for_each(|byte| constraint.accept(byte.into()))?;
    Ok(constraint)
}

/// Whether a model could give `text` as its whole reply.
fn matches(grammar: &Grammar, text: &str) -> bool {
    after(grammar, text).is_ok_and(|mut constraint| constraint.allows(END).unwrap())
}
