//! Writes the nodes' schemas as Markdown tables.

use llama_cpp_plugin::nodes::params::allowed;
use serde_json::Value;

const INTRODUCTION: &str = "# Params

A wrong type or range fails session creation, naming the key, the value and what is allowed. An unknown key logs a
warning with the nearest known one. `null` means the default.

For completion in an editor, add `\"$schema\": \"PATH/docs/manifest.schema.json\"` to a manifest. That file and this page
are generated from the param types by `UPDATE_DOCS=1 cargo test --release --test params_reference`.
";
const HEADER: &str = "| Param | Values | Default | Meaning |\n|---|---|---|---|\n";

/// The first node is generation and the last is steering, which has all of its params.
pub fn render(nodes: &[(&str, Value); 4]) -> String {
    let rows_of = nodes.each_ref().map(|(_, schema)| rows(schema, ""));
    let is_common = |row: &&String| rows_of.iter().all(|rows| rows.contains(row));
    let common: String = rows_of[0].iter().filter(is_common).cloned().collect();
    let mut page = format!("{INTRODUCTION}\n## Every node\n\n{HEADER}{common}");
    for (index, (node_type, _)) in nodes.iter().enumerate() {
        let is_steering = index == nodes.len() - 1;
        let is_inherited =
            |row: &&String| is_common(row) || is_steering && rows_of[0].contains(row);
        let own: String = rows_of[index]
            .iter()
            .filter(|row| !is_inherited(row))
            .cloned()
            .collect();
        let note = if is_steering {
            "It also takes every param of the generation node.\n\n"
        } else {
            ""
        };
        page += &format!("\n## {node_type}\n\n{note}{HEADER}{own}");
    }
    page
}

/// A row for each property, followed by those of its own properties.
fn rows(schema: &Value, prefix: &str) -> Vec<String> {
    let mut all = Vec::new();
    for (key, property) in schema["properties"].as_object().into_iter().flatten() {
        let name = format!("{prefix}{key}");
        let mut nested = rows(property, &format!("{name}."));
        nested.extend(rows(&property["items"], &format!("{name}[].")));
        if key == "turn_taking" {
            nested.extend(rows_of_options(property, &format!("{name}.")));
        }
        let is_required = schema["required"]
            .as_array()
            .is_some_and(|keys| keys.contains(&key.as_str().into()));
        let default = match &property["default"] {
            _ if is_required => "required".into(),
            Value::Null => String::new(),
            _ if !nested.is_empty() => String::new(),
            value => format!("`{value}`"),
        };
        let meaning = property["description"].as_str().unwrap_or_default();
        let cells = [
            format!("`{name}`"),
            allowed(property),
            default,
            meaning.into(),
        ];
        let cells = cells.map(|cell| cell.replace('\n', " ").replace('|', "\\|"));
        all.push(format!("| {} |\n", cells.join(" | ")));
        all.append(&mut nested);
    }
    all
}

/// For a param that is a switch or an object.
fn rows_of_options(schema: &Value, prefix: &str) -> Vec<String> {
    let options = schema["anyOf"].as_array().into_iter().flatten();
    (options.flat_map(|option| [rows(option, prefix), rows_of_options(option, prefix)].concat()))
        .collect()
}
