//! A checked grammar, which belongs to no model yet.

use std::sync::Arc;

use serde_json::Value;

use crate::gbnf::Gbnf;
use crate::lark::{self, Program};
use crate::layout::CallSyntax;
use crate::schema::Schema;
use crate::tool_grammar::{self, CallRules};
use crate::triggers::Triggers;
use crate::{GrammarError, Recent};

const SCHEMAS_KEPT: usize = 16;

type Result<T> = std::result::Result<T, GrammarError>;

/// Cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Grammar(pub(crate) Plan);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Plan {
    Gbnf(Gbnf),
    /// The whole reply follows the program.
    Whole(Program),
    /// The reply is free until a trigger starts the program.
    Lazy {
        program: Program,
        triggers: Arc<Triggers>,
        starts_in_reasoning: bool,
    },
    /// The reply follows one of these.
    Either(Vec<Grammar>),
}

impl Grammar {
    pub fn gbnf(source: &str) -> Result<Self> {
        Ok(Self(Plan::Gbnf(Gbnf::new(source, "root")?)))
    }

    pub fn json_schema(schema: &Value) -> Result<Self> {
        static RECENT: Recent<String, Program> = Recent::new(SCHEMAS_KEPT);
        let program = RECENT.get_or_make(schema.to_string(), || {
            let schema = Schema::new(schema)?;
            match schema.faults() {
                [] => lark::json_program(&schema),
                faults => Err(GrammarError::Schema(faults.join("; "))),
            }
        });
        Ok(Self(Plan::Whole(program?)))
    }

    /// Also gives a warning for each tool whose arguments are not bound.
    pub fn tool_calls(
        tools: &[(&str, &Schema)],
        syntax: &CallSyntax,
        rules: CallRules,
    ) -> Result<(Self, Vec<GrammarError>)> {
        let (program, warnings) = tool_grammar::program(tools, syntax, rules)?;
        let plan = if rules.required {
            Plan::Whole(program)
        } else {
            Plan::Lazy {
                program,
                triggers: Triggers::new(
                    syntax,
                    tools.iter().map(|(name, _)| *name),
                    rules.parallel,
                )
                .into(),
                starts_in_reasoning: false,
            }
        };
        Ok((Self(plan), warnings))
    }

    /// For a reply that follows this grammar or the other.
    pub fn or(self, other: Self) -> Self {
        Self(Plan::Either(vec![self, other]))
    }

    /// Whether the reply is free until it opens a call.
    pub fn is_lazy(&self) -> bool {
        matches!(self.0, Plan::Lazy { .. })
    }

    /// For a prompt that has opened a reasoning block: the model is free until it writes
    /// `closing_tag`, and the grammar holds from there.
    pub fn after_reasoning(&self, closing_tag: &str) -> Result<Self> {
        let mut plan = self.0.clone();
        match &mut plan {
            Plan::Gbnf(grammar) => *grammar = grammar.after_reasoning(closing_tag)?,
            Plan::Whole(program) => *program = program.after_reasoning(closing_tag)?,
            Plan::Lazy {
                starts_in_reasoning,
                ..
            } => *starts_in_reasoning = true,
            Plan::Either(options) => {
                for option in options {
                    *option = option.after_reasoning(closing_tag)?;
                }
            }
        }
        Ok(Self(plan))
    }
}
