//! Generates the params reference and the editor schema from the nodes' param types, and checks
//! that the committed ones are current. `UPDATE_DOCS=1` rewrites them.

mod page;

use std::path::Path;

use llama_cpp_plugin::nodes::params::{ALIASES, schema_of};
use llama_cpp_plugin::nodes::{ActivationNode, EmbeddingNode, GenerationNode, Node, SteerNode};
use serde_json::{Value, json};

fn node_schemas() -> [(&'static str, Value); 4] {
    fn of<N: Node>() -> (&'static str, Value) {
        (N::TYPE, schema_of::<N::Params>())
    }
    [
        of::<GenerationNode>(),
        of::<EmbeddingNode>(),
        of::<ActivationNode>(),
        of::<SteerNode>(),
    ]
}

/// A schema for whole manifests, which constrains the params of our nodes only.
fn manifest_schema() -> Value {
    let rules = node_schemas().map(|(node_type, mut schema)| {
        for (alias, name) in ALIASES {
            if let Some(property) = schema["properties"].get(name).cloned() {
                schema["properties"][alias] = property;
            }
        }
        let object = schema.as_object_mut().unwrap();
        object.shift_remove("$schema");
        // The steering node may have its model under `generation`.
        if node_type == SteerNode::TYPE {
            object.shift_remove("required");
        }
        json!({
            "if": {"properties": {"node_type": {"const": node_type}}, "required": ["node_type"]},
            "then": {"properties": {"params": schema}},
        })
    });
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A RemoteMedia manifest with llama-cpp nodes",
        "type": "object",
        "properties": {"nodes": {"type": "array", "items": {"allOf": rules}}},
    })
}

fn assert_current(file: &str, generated: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, generated).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).is_ok_and(|text| text == generated),
        "{file} is out of date; run UPDATE_DOCS=1 cargo test --release --test params_reference"
    );
}

#[test]
fn the_reference_page_is_current() {
    assert_current("docs/params.md", &page::render(&node_schemas()));
}

#[test]
fn the_editor_schema_is_current() {
    assert_current(
        "docs/manifest.schema.json",
        &format!("{:#}\n", manifest_schema()),
    );
}
