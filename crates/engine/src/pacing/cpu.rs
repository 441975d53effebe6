//! Chunks beside decoding on a CPU, where their time is nearly in proportion to their length.

/// ggml's matrix kernels work on 4 rows at a time.
const TILE: usize = 4;
const MIN_CHUNK: usize = 2;
/// A chunk of a long prompt may take this many decode steps.
const STEPS_PER_CHUNK: f64 = 1.5;

pub struct CpuChunks {
    fitting: f64,
    longest: usize,
}

impl CpuChunks {
    pub fn up_to(longest: usize) -> Self {
        Self {
            fitting: TILE as f64,
            longest,
        }
    }

    /// A short prompt is soon over, so its chunks may be longer.
    pub fn next(&self, prompt_tokens: usize) -> usize {
        if prompt_tokens <= self.longest {
            (2 * self.usual().max(TILE)).min(self.longest)
        } else {
            self.usual()
        }
    }

    fn usual(&self) -> usize {
        let whole_tiles = self.fitting as usize / TILE * TILE;
        whole_tiles.max(MIN_CHUNK).min(self.longest)
    }

    pub fn record(&mut self, tokens: usize, seconds: f64, step_seconds: f64) {
        if tokens != self.usual() {
            return;
        }
        let fitting = tokens as f64 * STEPS_PER_CHUNK * step_seconds / seconds.max(1e-6);
        // A whole tile costs little more than a part of one, so it is tried again early.
        let has_room_for_tile = tokens < TILE && fitting >= 1.5 * tokens as f64;
        self.fitting = if has_room_for_tile {
            TILE as f64
        } else {
            fitting.min(2.0 * tokens as f64)
        };
    }
}
