//! A Lark grammar that llguidance has compiled, for any vocabulary.

use std::fmt;
use std::sync::Arc;

use llguidance::api::{GrammarInit, ParserLimits, TopLevelGrammar};
use llguidance::{Matcher, ParserFactory};
use parking_lot::Mutex;
use serde_json::Value;

use super::source::{Part, Source, without_white_space};
use super::text::text_through;
use crate::stack::on_large_stack;
use crate::{GrammarError, Recent};

const VARIANTS_KEPT: usize = 2;

type Result<T> = std::result::Result<T, GrammarError>;

/// Cheap to clone.
#[derive(Clone)]
pub struct Program(Arc<Compiled>);

struct Compiled {
    rules: Arc<str>,
    start: String,
    grammar: Mutex<GrammarInit>,
    /// By closing tag.
    after_reasoning: Recent<String, Program>,
}

impl Program {
    pub fn new(source: Source, root: &Part) -> Result<Self> {
        Self::compile(source.text.into(), root.to_string())
    }

    fn compile(rules: Arc<str>, start: String) -> Result<Self> {
        let text = format!("start: {start}\n{rules}");
        Ok(Self(Arc::new(Compiled {
            grammar: compile(TopLevelGrammar::from_lark(text))?.into(),
            rules,
            start,
            after_reasoning: Recent::new(VARIANTS_KEPT),
        })))
    }

    /// The default budgets for a token's work, which take some 15 ms, with room for many tools.
    pub fn limits() -> ParserLimits {
        ParserLimits {
            max_items_in_row: 20_000,
            initial_lexer_fuel: 4_000_000,
            verbose_errors: false,
            ..ParserLimits::default()
        }
    }

    pub fn after_reasoning(&self, closing_tag: &str) -> Result<Self> {
        let Compiled { rules, start, .. } = &*self.0;
        (self.0.after_reasoning).get_or_make(closing_tag.to_owned(), || {
            let thoughts = llguidance::regex_to_lark(&text_through(closing_tag), "");
            let start = format!(r"/{thoughts}/ /[ \n]{{1,2}}/? {start}");
            on_large_stack(|| Self::compile(rules.clone(), start))
        })
    }

    pub fn matcher(&self, factory: &ParserFactory) -> Result<Matcher> {
        let grammar = self.0.grammar.lock().clone();
        let parser = on_large_stack(|| {
            let parser = factory.create_parser_from_init_default(grammar);
            parser.map_err(refusal)
        })?;
        Ok(Matcher::new(Ok(parser)))
    }
}

impl PartialEq for Program {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
            || (&self.0.start, &self.0.rules) == (&other.0.start, &other.0.rules)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        write!(to, "start: {}\n{}", self.0.start, self.0.rules)
    }
}

/// What llguidance's compiler makes of a schema for a number or a string.
#[derive(Clone, Copy, PartialEq)]
pub enum Support {
    Bound,
    Unsatisfiable,
    Unsupported,
}

impl Support {
    pub fn of(schema: &Value) -> Self {
        let grammar = TopLevelGrammar::from_json_schema(without_white_space(schema));
        match compile(grammar) {
            Ok(_) => Self::Bound,
            Err(error) if error.to_string().contains("Unsatisfiable") => Self::Unsatisfiable,
            Err(_) => Self::Unsupported,
        }
    }
}

fn compile(grammar: TopLevelGrammar) -> Result<GrammarInit> {
    let compile = || GrammarInit::Serialized(grammar).to_internal(None, Program::limits());
    let compiled = llguidance::panic_utils::catch_unwind(std::panic::AssertUnwindSafe(compile));
    let (grammar, lexemes) = compiled.map_err(refusal)?;
    Ok(GrammarInit::Internal(grammar, lexemes))
}

/// The later lines quote a grammar that the user never saw.
fn refusal(error: impl fmt::Display) -> GrammarError {
    let cause = error.to_string();
    let cause = cause.lines().next().unwrap_or_default();
    GrammarError::Schema(cause.chars().take(200).collect())
}
