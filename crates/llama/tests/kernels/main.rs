//! Our CPU kernels against ggml's, inside llama.cpp.

mod fallback;
mod logits;
mod perplexity;

use std::path::Path;
use std::process::Command;

use llama::{
    BackendSettings, Context, ContextSettings, ContextShape, Kernels, Model, ModelRequest,
};
use tempfile::NamedTempFile;

const SEQUENCES: usize = 3;

fn quantized(name: &str, kind: &str) -> NamedTempFile {
    let file = NamedTempFile::with_suffix(".gguf").unwrap();
    let mut command = Command::new(test_support::llama_tool("llama-quantize"));
    let output = command
        .arg(test_support::model(name))
        .arg(file.path())
        .arg(kind)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    file
}

/// One with our kernels, and one with ggml's.
fn contexts(path: &Path, backend: &BackendSettings, tokens: usize) -> [Context; 2] {
    assert_ne!(Kernels::Auto.name(), "ggml", "this CPU has no AVX2");
    [Kernels::Auto, Kernels::Ggml].map(|kernels| {
        let request = ModelRequest {
            path,
            backend,
            context_tokens: 0,
            with_mtp_head: false,
        };
        let model = Model::shared_with(&request, kernels).unwrap();
        let settings = ContextSettings {
            context_size: tokens,
            batch_size: 256,
            backend: backend.clone(),
            lora: Vec::new(),
        };
        let shape = ContextShape {
            tokens: tokens * SEQUENCES,
            batch: 256,
            sequences: SEQUENCES,
        };
        Context::new(model, &settings, shape, |params| params.kv_unified = false).unwrap()
    })
}

/// The logits of every row.
fn decode(context: &mut Context, batch: &llama::Batch) -> Vec<Vec<f32>> {
    let _turn = llama::cores::wait_for_turn(&context.model.health);
    context.decode(batch, None, &|| false).unwrap();
    (0..batch.row_count())
        .map(|row| context.logits(row).unwrap().to_vec())
        .collect()
}
