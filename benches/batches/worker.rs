//! The plugin's model and context, as an engine of the benchmark.

use std::ops::Range;
use std::time::Instant;

use engine::StatePart;
use llama::{
    BackendSettings, Batch, Blocks, Blueprint, Context, ContextSettings, DEFAULT_RPC_TIMEOUT,
    Kernels,
};
use test_support::figures::{ms, resident_mib};

use crate::engines::Engine;

const BATCH: usize = 512;

/// Of one conversation.
pub fn context(
    path: &str,
    backend: BackendSettings,
    kernels: Kernels,
    context_size: usize,
) -> Context {
    let settings = ContextSettings {
        context_size,
        batch_size: BATCH,
        backend: BackendSettings {
            parallel: Some(1),
            ..backend
        },
        lora: Vec::new(),
    };
    let blueprint = Blueprint {
        path: path.into(),
        settings,
        kernels,
        rpc_timeout: DEFAULT_RPC_TIMEOUT,
    };
    blueprint.context(1).expect("the model loads")
}

pub fn serve(engine: Engine, path: &str, threads: usize, context_size: usize) {
    let start = Instant::now();
    let backend = BackendSettings {
        gpu_offload: llama::GpuOffload::Count(0),
        threads: Some(threads as u32),
        flash_attention: (engine == Engine::GgmlFlash).then_some(true),
        ..BackendSettings::default()
    };
    let is_stock = matches!(engine, Engine::Ggml | Engine::GgmlFlash);
    let kernels = if is_stock {
        Kernels::Ggml
    } else {
        Kernels::Auto
    };
    let mut context = context(path, backend, kernels, context_size);
    Blocks::probe(&mut context).expect("the model decodes");
    println!("{}\n{}", ms(start.elapsed()), resident_mib());

    let (mut filled, mut checkpoint) = (0, Vec::new());
    for (cached, tokens) in requests() {
        if cached > filled {
            decode(&mut context, filled..cached);
            (filled, checkpoint) = (
                cached,
                context.read_state(0, StatePart::Volatile).expect("a state"),
            );
        }
        let start = Instant::now();
        decode(&mut context, cached..cached + tokens);
        let time = ms(start.elapsed());
        if !context.forget_from(0, cached) {
            context
                .write_state(0, StatePart::Volatile, &checkpoint)
                .expect("its own state");
            assert!(context.forget_from(0, cached));
        }
        println!("{time}");
    }
}

/// The cached tokens and the new ones of each sample.
pub fn requests() -> impl Iterator<Item = (usize, usize)> {
    std::io::stdin().lines().map_while(|line| {
        let line = line.ok()?;
        let (cached, tokens) = line.split_once(' ')?;
        Some((cached.parse().ok()?, tokens.parse().ok()?))
    })
}

/// With logits for the last token. `ik_decode.c` makes up the same tokens.
fn decode(context: &mut Context, positions: Range<usize>) {
    for first in positions.clone().step_by(BATCH) {
        let mut batch = Batch::default();
        for at in (first..positions.end).take(BATCH) {
            batch.push(
                (300 + at * 7919 % 20_000) as i32,
                at,
                0,
                at + 1 == positions.end,
            );
        }
        context
            .decode(&batch, None, &|| false)
            .expect("the batch decodes");
    }
}
