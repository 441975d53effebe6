//! Schemas, and the grammars written for them. An input is a schema and, after the byte 1, a value.

#![no_main]

use grammar::{Constraint, Grammar, Schema, Tokens};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(init: llama_cpp_plugin_fuzz::plant("schema", seeds()), |input: &str| {
    let (schema, reply) = input.split_once('\u{1}').unwrap_or((input, ""));
    let Ok(schema) = serde_json::from_str::<Value>(schema) else {
        return;
    };
    let _ = grammar::for_prompt(&schema);
    if let (Ok(checked), Ok(value)) = (Schema::new(&schema), serde_json::from_str(reply)) {
        let _ = checked.check(&value);
    }
    if let Ok(grammar) = Grammar::json_schema(&schema)
        && let Ok(mut constraint) = Constraint::new(Tokens::of_bytes(), &grammar)
        && constraint.accept_bytes(reply)
    {
        let _ = constraint.mask(&mut [0.0; 257]);
    }
});

fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        (
            r#"{"type": "number", "exclusiveMinimum": -1.5, "maximum": 1e3}"#,
            "2.5",
        ),
        (
            r#"{"type": "str", "pattern": "^a\\d+|b$", "maxLength": 9, "nullable": true}"#,
            r#""a1""#,
        ),
        (
            r##"{"items": {"$ref": "#"}, "prefixItems": [{"enum": [1, "a"]}], "maxItems": 3}"##,
            "[1, []]",
        ),
        (
            r#"{"properties": {"a": {"const": 1}, "b": {"format": "date"}}, "anyOf": [{"required": ["a"]}, {"required": ["b"]}]}"#,
            r#"{"a": 1}"#,
        ),
        (
            r#"{"allOf": [{"patternProperties": {"^x": {"multipleOf": 3}}}, {"not": false}]}"#,
            r#"{"x": 6}"#,
        ),
    ];
    seeds
        .map(|(schema, value)| format!("{schema}\u{1}{value}").into_bytes())
        .into()
}
