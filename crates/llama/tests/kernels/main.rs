//! Our CPU kernels against ggml's, inside llama.cpp.

mod fallback;
mod logits;
mod perplexity;

use std::path::Path;
use std::process::Command;

use llama::{BackendSettings, Blueprint, Context, ContextSettings, DEFAULT_RPC_TIMEOUT, Kernels};
use tempfile::NamedTempFile;

const SEQUENCES: usize = 3;

fn quantized(name: &str, kind: &str) -> NamedTempFile {
    quantized_but(&[], name, kind)
}

/// An exception is a part of some tensors' names, `=`, and their type.
fn quantized_but(exceptions: &[&str], name: &str, kind: &str) -> NamedTempFile {
    let file = NamedTempFile::with_suffix(".gguf").unwrap();
    let mut command = Command::new(test_support::llama_tool("llama-quantize"));
    let output = command
        .args(exceptions.iter().flat_map(|it| ["--tensor-type", it]))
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
        let settings = ContextSettings {
            context_size: tokens,
            batch_size: 256,
            backend: BackendSettings {
                parallel: Some(SEQUENCES as u32),
                ..backend.clone()
            },
            lora: Vec::new(),
        };
        let blueprint = Blueprint {
            path: path.into(),
            settings,
            kernels,
            rpc_timeout: DEFAULT_RPC_TIMEOUT,
        };
        blueprint.context(256).unwrap()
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
