mod families;
mod grammars;
mod schemas;
mod tools;

use std::ffi::CString;
use std::sync::LazyLock;

use serde_json::{Map, Value, json};

use super::{Constraint, GrammarError, GrammarSpec, ToolFormat, ToolFormatRequest};
use crate::engine::native::{Token, sys};

/// In the tiny model, each other token is the byte of its id.
const END: Token = 259;

/// The address of a test model's vocabulary, which is never freed.
fn load_vocabulary(model: &str) -> usize {
    let path = CString::new(test_support::model(model)).unwrap();
    // SAFETY: the path outlives the call, and the model is checked before use.
    unsafe {
        let mut params = sys::llama_model_default_params();
        params.vocab_only = true;
        let model = sys::llama_model_load_from_file(path.as_ptr(), params);
        assert!(!model.is_null());
        sys::llama_model_get_vocab(model).expose_provenance()
    }
}

fn constraint(spec: &GrammarSpec) -> Result<Constraint, GrammarError> {
    static BYTES: LazyLock<usize> = LazyLock::new(|| load_vocabulary("tiny-llama"));
    // SAFETY: the vocabulary is never freed.
    unsafe { Constraint::new(std::ptr::with_exposed_provenance(*BYTES), spec) }
}

fn after(spec: &GrammarSpec, text: &str) -> Result<Constraint, GrammarError> {
    let mut constraint = constraint(spec)?;
    for byte in text.bytes() {
        constraint.accept(byte.into())?;
    }
    Ok(constraint)
}

/// Whether a model could give `text` as its whole reply.
fn matches(spec: &GrammarSpec, text: &str) -> bool {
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
        dialect: crate::stream::Dialect::detect(template).name(),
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
