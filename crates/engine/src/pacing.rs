//! Chunked prefill: how much of a prompt to decode in one step.

mod cpu;
mod gpu;

use std::time::Duration;

use crate::{MemoryKind, ModelInfo};
use cpu::CpuChunks;
use gpu::GpuChunks;

/// A CPU gains nothing from longer chunks, and a newcomer waits for the chunk to end.
const CPU_CHUNK: usize = 128;
const CPU_BACKGROUND_CHUNK: usize = 64;
/// Recurrent models cannot stop in the middle of a chunk.
const RECURRENT_BACKGROUND_CHUNK: usize = 16;

enum Chunks {
    Cpu(CpuChunks),
    Gpu(GpuChunks),
}

pub struct Pacing {
    pub alone: usize,
    pub background: usize,
    chunks: Chunks,
    step_seconds: Option<f64>,
}

impl Pacing {
    pub fn new(info: &ModelInfo) -> Self {
        let (batch, on_cpu) = (info.batch_size, info.is_on_cpu);
        let background = match info.memory {
            _ if !on_cpu => CPU_CHUNK,
            MemoryKind::Recurrent => RECURRENT_BACKGROUND_CHUNK,
            _ => CPU_BACKGROUND_CHUNK,
        };
        let alone = if on_cpu { batch.min(CPU_CHUNK) } else { batch };
        Self {
            alone,
            background: background.min(batch),
            chunks: if on_cpu {
                Chunks::Cpu(CpuChunks::up_to(alone))
            } else {
                Chunks::Gpu(GpuChunks::default())
            },
            step_seconds: None,
        }
    }

    /// The chunk of a prompt of this length, while other jobs generate.
    pub fn beside_decode(&self, prompt_tokens: usize) -> usize {
        match &self.chunks {
            Chunks::Cpu(chunks) => chunks.next(prompt_tokens),
            Chunks::Gpu(chunks) => chunks.next(self.step_seconds).min(self.alone),
        }
    }

    pub fn record_step(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        // One slow step must not buy a long chunk.
        let smoothed = |usual: f64| seconds.min(usual * 0.7 + seconds * 0.3);
        self.step_seconds = Some(self.step_seconds.map_or(seconds, smoothed));
    }

    pub fn record_chunk(&mut self, tokens: usize, time: Duration, is_beside_decode: bool) {
        let seconds = time.as_secs_f64();
        match (&mut self.chunks, self.step_seconds) {
            (Chunks::Cpu(chunks), Some(step)) if is_beside_decode => {
                chunks.record(tokens, seconds, step)
            }
            (Chunks::Cpu(_), _) => {}
            (Chunks::Gpu(chunks), step) => chunks.record(tokens, seconds, step),
        }
    }
}
