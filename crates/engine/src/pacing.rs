//! Chunked prefill: how much of a prompt to decode in one step.

use std::time::Duration;

use crate::{MemoryKind, ModelInfo};

/// A CPU gains nothing from longer chunks, and a newcomer waits for the chunk to end.
const CPU_CHUNK: usize = 128;
const CPU_BACKGROUND_CHUNK: usize = 64;
/// Recurrent models cannot stop in the middle of a chunk.
const RECURRENT_BACKGROUND_CHUNK: usize = 16;
/// ggml's matrix kernels work on 4 rows at a time.
const TILE: usize = 4;
const MIN_CHUNK: usize = 2;
/// While others generate, a chunk of a long prompt may take this many of their decode steps.
const STEPS_PER_CHUNK: f64 = 1.5;

pub struct Pacing {
    pub alone: usize,
    pub background: usize,
    beside_decode: f64,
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
        Self {
            alone: if on_cpu { batch.min(CPU_CHUNK) } else { batch },
            background: background.min(batch),
            beside_decode: TILE as f64,
            step_seconds: None,
        }
    }

    /// A short prompt is soon over, so its chunks may be longer.
    pub fn beside_decode(&self, prompt_tokens: usize) -> usize {
        if prompt_tokens <= self.alone {
            (2 * self.interleaved_chunk().max(TILE)).min(self.alone)
        } else {
            self.interleaved_chunk()
        }
    }

    fn interleaved_chunk(&self) -> usize {
        let whole_tiles = self.beside_decode as usize / TILE * TILE;
        whole_tiles.max(MIN_CHUNK).min(self.alone)
    }

    pub fn record_step(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        // One slow step must not buy a long chunk.
        let smoothed = |usual: f64| seconds.min(usual * 0.7 + seconds * 0.3);
        self.step_seconds = Some(self.step_seconds.map_or(seconds, smoothed));
    }

    pub fn record_chunk_beside_decode(&mut self, tokens: usize, time: Duration) {
        if let Some(step) = self
            .step_seconds
            .filter(|_| tokens == self.interleaved_chunk())
        {
            let fitting = tokens as f64 * STEPS_PER_CHUNK * step / time.as_secs_f64().max(1e-6);
            // A whole tile costs little more than a part of one, so it is tried again early.
            let has_room_for_tile = tokens < TILE && fitting >= 1.5 * tokens as f64;
            self.beside_decode = if has_room_for_tile {
                TILE as f64
            } else {
                fitting.min(2.0 * tokens as f64)
            };
        }
    }
}
