//! A schema that is ready for grammars and for checking values.

use std::sync::Arc;

use jsonschema::{Draft, PatternOptions, Validator};
use serde_json::Value;

use super::clean::clean;
use super::limits;
use super::view::SchemaView;
use crate::GrammarError;
use crate::stack::on_large_stack;

const MAX_BACKTRACKING_STEPS: usize = 100_000;
const MAX_PROBLEMS: usize = 3;

/// Cheap to clone.
#[derive(Clone)]
pub struct Schema(Arc<Checked>);

struct Checked {
    cleaned: Value,
    faults: Vec<String>,
    validator: Validator,
}

impl Schema {
    /// Fails only for a schema past the limits. A faulty part is left out.
    pub fn new(schema: &Value) -> Result<Self, GrammarError> {
        limits::check_size(schema)?;
        on_large_stack(|| {
            // Patterns are slow to compile, so they are tried one by one only after a failure.
            Self::with_patterns(schema, &|_| true).or_else(|_| {
                let is_valid = |pattern: &str| validator(&serde_json::json!({"pattern": pattern}));
                Self::with_patterns(schema, &|pattern| is_valid(pattern).is_ok())
            })
        })
    }

    fn with_patterns(
        schema: &Value,
        is_valid: &dyn Fn(&str) -> bool,
    ) -> Result<Self, GrammarError> {
        let (cleaned, faults) = clean(schema, is_valid)?;
        limits::check_references(&cleaned)?;
        Ok(Self(Arc::new(Checked {
            validator: validator(&cleaned)?,
            cleaned,
            faults,
        })))
    }

    /// What is wrong with each part that was left out.
    pub fn faults(&self) -> &[String] {
        &self.0.faults
    }

    /// In the notation of 2020-12, with no annotations, and no references but to its own `$defs`.
    pub fn cleaned(&self) -> &Value {
        &self.0.cleaned
    }

    pub(crate) fn view(&self) -> SchemaView<'_> {
        SchemaView::new(self.cleaned())
    }

    /// Says where and how a value breaks the schema.
    pub fn check(&self, value: &Value) -> Result<(), String> {
        let problems = on_large_stack(|| {
            let errors = self.0.validator.iter_errors(value).take(MAX_PROBLEMS);
            let problems = errors.map(|error| {
                let problem: String = error.to_string().chars().take(200).collect();
                match error.instance_path().as_str() {
                    "" => problem,
                    path => format!("{path}: {problem}"),
                }
            });
            Ok(problems.collect::<Vec<_>>())
        });
        match &problems.map_err(|error| error.to_string())?[..] {
            [] => Ok(()),
            problems => Err(problems.join("; ")),
        }
    }
}

fn validator(cleaned: &Value) -> Result<Validator, GrammarError> {
    let patterns = PatternOptions::fancy_regex().backtrack_limit(MAX_BACKTRACKING_STEPS);
    let options = (jsonschema::options().offline())
        .with_draft(Draft::Draft202012)
        .should_validate_formats(true)
        .with_pattern_options(patterns);
    (options.build(cleaned)).map_err(|error| GrammarError::Schema(error.to_string()))
}
