//! The keys of requests that were written for other servers.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::node::GenerationParams;
use super::turn::{Overrides, TurnParams};
use crate::nodes::{ErrorCode, NodeError, params};

/// They have no bearing on the reply.
const HARMLESS: &str = "model stream stream_options user metadata store role service_tier \
    prompt_cache_key prompt_cache_retention prompt_cache_options safety_identifier prediction timeout \
    extra_headers extra_query cache_prompt cache_salt id_slot timings_per_token return_progress priority";
/// They would change the reply, unless they have a value of [`is_neutral`].
const UNSUPPORTED: &str = "audio modalities web_search_options verbosity reasoning instructions \
    previous_response_id best_of echo length_penalty use_beam_search min_tokens stop_token_ids bad_words \
    allowed_token_ids include_stop_str_in_output guided_json guided_regex guided_choice guided_grammar \
    structured_outputs add_generation_prompt continue_final_message documents samplers top_n_sigma top_a \
    dynatemp_range min_keep grammar_lazy grammar_triggers n_indent t_max_predict_ms";
/// Params of the node that a turn cannot change, and that its sender would miss in the reply.
const SHAPING: &str = "system_prompt chat_template chat_template_file history_turns model_path";
const RENAMED: [(&str, &str); 5] = [
    ("chat_template_kwargs", "template_kwargs"),
    ("function_call", "tool_choice"),
    ("n_predict", "max_tokens"),
    ("n_probs", "top_logprobs"),
    ("repetition_penalty", "repeat_penalty"),
];
/// A node's seed 0 is a new one each turn. llama.cpp is given 0 for this one.
const SEED_ZERO: u32 = u32::MAX;

/// Spells a turn's params as the node does.
pub fn translate(overrides: &mut Overrides) {
    if let Some(Value::Object(more)) = overrides.shift_remove("extra_body") {
        overrides.extend(more);
    }
    overrides.retain(|key, value| {
        !(is_among(HARMLESS, key) || (is_among(UNSUPPORTED, key) && is_neutral(key, value)))
    });
    for (theirs, ours) in RENAMED {
        if let Some(value) = overrides.shift_remove(theirs) {
            set_if_absent(overrides, ours, value);
        }
    }
    if let Some(Value::Array(functions)) = overrides.shift_remove("functions") {
        let tool = |function| json!({"type": "function", "function": function});
        set_if_absent(
            overrides,
            "tools",
            functions.into_iter().map(tool).collect(),
        );
    }
    // The completions API has a count here.
    if let Some(count) = overrides.get("logprobs").and_then(Value::as_u64) {
        overrides.insert("logprobs".into(), true.into());
        set_if_absent(overrides, "top_logprobs", count.into());
    }
    if let Some((mode, names)) = overrides.get("tool_choice").and_then(allowed_tools) {
        overrides.insert("tool_choice".into(), mode);
        overrides.insert("active_tools".into(), names);
    }
}

/// To OpenAI's clients 0 is a seed like any other.
pub fn keep_seed_zero(overrides: &mut Overrides) {
    if let Some(seed) = overrides
        .get_mut("seed")
        .filter(|it| it.as_f64() == Some(0.0))
    {
        *seed = SEED_ZERO.into();
    }
}

fn set_if_absent(overrides: &mut Overrides, key: &str, value: Value) {
    if overrides.get(key).is_none_or(Value::is_null) {
        overrides.insert(key.into(), value);
    }
}

/// Its mode, and the names of its tools.
fn allowed_tools(choice: &Value) -> Option<(Value, Value)> {
    (choice["type"] == "allowed_tools").then_some(())?;
    let allowed = choice.get("allowed_tools").unwrap_or(choice);
    let name = |tool: &Value| tool.get("function").unwrap_or(tool)["name"].clone();
    let names = allowed["tools"].as_array()?.iter().map(name).collect();
    Some((allowed.get("mode").cloned().unwrap_or("auto".into()), names))
}

fn is_neutral(key: &str, value: &Value) -> bool {
    let neutral = match key {
        "modalities" => json!(["text"]),
        "verbosity" => json!("medium"),
        "best_of" | "length_penalty" => json!(1),
        "top_n_sigma" | "t_max_predict_ms" => json!(-1),
        "add_generation_prompt" => return value.is_null() || value == true,
        "web_search_options" => return value.is_null(),
        _ => Value::Null,
    };
    [
        neutral,
        Value::Null,
        json!(false),
        json!(0),
        json!(""),
        json!([]),
        json!({}),
    ]
    .iter()
    .any(|it| it == value || it.as_f64().is_some_and(|it| value.as_f64() == Some(it)))
}

fn is_among(keys: &str, key: &str) -> bool {
    keys.split(' ').any(|it| it == key)
}

fn is_fixed(key: &str) -> bool {
    static SCHEMAS: LazyLock<[Value; 2]> = LazyLock::new(|| {
        [
            params::schema_of::<GenerationParams>(),
            params::schema_of::<TurnParams>(),
        ]
    });
    let name = params::aliases()
        .find(|it| it.0 == key)
        .map_or(key, |it| it.1);
    let [node, turn] = SCHEMAS
        .each_ref()
        .map(|it| it["properties"].get(name).is_some());
    node && !turn && !is_among("tools active_tools lora", name)
}

/// Takes out the keys that a turn cannot obey, and gives an error for each that would change its reply.
pub fn take_unsupported(overrides: &mut Overrides) -> Vec<NodeError> {
    let mut errors = Vec::new();
    overrides.retain(|key, value| {
        let message = if is_among(UNSUPPORTED, key) {
            format!("`{key}` is not supported; the turn goes on without it")
        } else if is_fixed(key) {
            format!("`{key}` is a param of the node: it cannot change in a turn")
        } else {
            return true;
        };
        if !value.is_null() {
            tracing::warn!("{message}");
            let matters = is_among(UNSUPPORTED, key) || is_among(SHAPING, key);
            errors.extend(matters.then(|| ErrorCode::Unsupported.error(message)));
        }
        false
    });
    errors
}
