//! A checked grammar, which belongs to no model yet.

use std::sync::Arc;

use serde_json::Value;

use super::automaton::Automaton;
use super::rules::Rules;
use super::schema::SchemaConverter;
use super::{GrammarError, compose, gbnf, schema};

/// Cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Grammar(pub(super) Arc<Plan>);

#[derive(Debug, PartialEq)]
pub(super) enum Plan {
    /// The whole reply follows the grammar.
    Whole { source: String, rules: Arc<Rules> },
    /// The reply is free until a trigger starts one of the grammars.
    Lazy {
        grammars: Vec<Arc<Rules>>,
        triggers: Vec<Trigger>,
        reasoning: Option<Reasoning>,
    },
}

#[derive(Debug, PartialEq)]
pub(super) struct Trigger {
    /// What must come right before `word`, outside the grammar. The prompt may supply it.
    pub after: &'static str,
    /// The start of the grammar's text.
    pub word: String,
    pub grammar: usize,
}

/// Triggers do not fire in here, so that a model may think about calls.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reasoning {
    pub start: String,
    /// The first is the block's own closing tag.
    pub ends: Vec<String>,
    pub opened_by_prompt: bool,
}

impl Grammar {
    pub fn gbnf(source: &str) -> Result<Self, GrammarError> {
        Self::starting_at("root", source.to_owned())
    }

    pub fn json_schema(schema: &Value, converter: SchemaConverter) -> Result<Self, GrammarError> {
        let source = schema::convert(&schema::prepared(schema)?, converter)?;
        Self::starting_at("root", source).map_err(schema::blame)
    }

    /// The GBNF, unless the grammar holds only from a trigger on.
    pub fn source(&self) -> Option<&str> {
        match &*self.0 {
            Plan::Whole { source, .. } => Some(source),
            Plan::Lazy { .. } => None,
        }
    }

    /// For a prompt that has opened a reasoning block: the model is free until it writes
    /// `closing_tag`, and the grammar holds from there. A lazy grammar stays as it is, and so
    /// does one that spells the tag, since it describes the reasoning too.
    pub fn after_reasoning(&self, closing_tag: &str) -> Result<Self, GrammarError> {
        match &*self.0 {
            Plan::Whole { source, rules } if !source.contains(closing_tag) => {
                let root = &rules.rules[rules.root as usize].name;
                let thoughts = compose::through(&format!("{root}--thoughts"), closing_tag);
                let reply = format!("{root}--reply ::= {root}--thoughts [ \\n]{{0,2}} {root}");
                let source = format!("{source}\n{thoughts}{reply}\n");
                Self::starting_at(&format!("{root}--reply"), source)
            }
            _ => Ok(self.clone()),
        }
    }

    pub(super) fn starting_at(root: &str, source: String) -> Result<Self, GrammarError> {
        let rules = Arc::new(gbnf::parse(&source, root)?);
        // A grammar that is too ambiguous from its start is refused before any turn.
        Automaton::new(Arc::clone(&rules), Vec::new()).start()?;
        Ok(Self(Arc::new(Plan::Whole { source, rules })))
    }
}
