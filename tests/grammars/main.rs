//! Grammars together with llama.cpp's converter and the real templates.

mod families;
mod masks;
mod schemas;
mod tools;

use chat::Dialect;
use grammar::{ByteVocabulary, Constraint, Grammar, GrammarError, Token};
use llama::{ToolFormat, ToolFormatRequest};
use serde_json::{Map, Value, json};

const END: Token = ByteVocabulary::END;

fn schema_grammar(schema: &Value) -> Result<Grammar, GrammarError> {
    Grammar::json_schema(schema, llama::convert_schema)
}

fn constraint(spec: &Grammar) -> Result<Constraint<ByteVocabulary>, GrammarError> {
    Constraint::new(ByteVocabulary, spec)
}

fn after(spec: &Grammar, text: &str) -> Result<Constraint<ByteVocabulary>, GrammarError> {
    let mut constraint = constraint(spec)?;
    for byte in text.bytes() {
        constraint.accept(byte.into())?;
    }
    Ok(constraint)
}

/// Whether a model could give `text` as its whole reply.
fn matches(spec: &Grammar, text: &str) -> bool {
    match after(spec, text) {
        Ok(mut constraint) => constraint.allows(END).unwrap(),
        Err(GrammarError::Rejected(_)) => false,
        Err(error) => panic!("{error}"),
    }
}

fn tool_format(
    template: Option<&str>,
    tools: &[Value],
    required: bool,
) -> Result<ToolFormat, GrammarError> {
    ToolFormat::new(&ToolFormatRequest {
        template,
        syntax: Dialect::detect(template).call_syntax(),
        bos: "<s>",
        eos: "</s>",
        tools,
        required,
        parallel: true,
        enable_thinking: false,
        kwargs: &Map::new(),
    })
}

fn tool(name: &str, parameters: Value) -> Value {
    json!({"type": "function", "function": {"name": name, "parameters": parameters}})
}
