//! Chunks beside decoding on a GPU, where a chunk costs one decode step and a little for each row.

/// With the speaker's own step, a gap stays under 4 steps.
const STEPS_PER_CHUNK: f64 = 2.5;
const FIRST_CHUNK: usize = 32;
const MIN_CHUNK: usize = 2;
/// The rows of a shorter chunk are lost in the noise of its fixed cost.
const MIN_TELLING_CHUNK: usize = 8;
/// How far one measurement is trusted beyond its own length.
const MAX_GROWTH: f64 = 16.0;

#[derive(Default)]
pub struct GpuChunks {
    /// Its tokens and seconds.
    last: Option<(usize, f64)>,
}

impl GpuChunks {
    pub fn next(&self, step_seconds: Option<f64>) -> usize {
        let (Some((tokens, seconds)), Some(step)) = (self.last, step_seconds) else {
            return FIRST_CHUNK;
        };
        let growth = (STEPS_PER_CHUNK - 1.0) * step / (seconds - step).max(1e-9);
        ((tokens as f64 * growth.min(MAX_GROWTH)) as usize).max(MIN_CHUNK)
    }

    pub fn record(&mut self, tokens: usize, seconds: f64, step_seconds: Option<f64>) {
        if tokens >= MIN_TELLING_CHUNK.min(self.next(step_seconds)) {
            self.last = Some((tokens, seconds));
        }
    }
}
