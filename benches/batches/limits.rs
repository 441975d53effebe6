//! The least time that a decode can take on this machine.

use std::fmt;
use std::hint::black_box;
use std::time::Instant;

use llama::{BackendSettings, Kernels, sys};

use crate::loops;

/// Far more than any cache holds.
const READ_BYTES: usize = 512 << 20;
const TRIES: usize = 7;

/// For all threads together, in a second.
#[derive(Clone, Copy)]
pub struct Limits {
    bytes: f64,
    byte_products: f64,
    float_products: f64,
}

impl Limits {
    pub fn measure(threads: usize) -> Self {
        let memory = vec![1u8; READ_BYTES];
        #[cfg(target_os = "linux")]
        // SAFETY: the range is the vector's, and advice changes no contents.
        unsafe {
            const MADV_COLLAPSE: i32 = 25;
            let skipped = memory.as_ptr().align_offset(2 << 20);
            libc::madvise(
                memory[skipped..].as_ptr().cast_mut().cast(),
                READ_BYTES - skipped,
                MADV_COLLAPSE,
            );
        }
        let share = |thread: usize| {
            memory
                .chunks(READ_BYTES.div_ceil(threads))
                .nth(thread)
                .unwrap_or_default()
        };
        Self {
            bytes: best_rate(threads, |thread| loops::read(share(thread))),
            byte_products: best_rate(threads, |_| loops::multiply_bytes()),
            float_products: best_rate(threads, |_| loops::multiply_floats()),
        }
    }

    pub fn best_of(self, other: Self) -> Self {
        Self {
            bytes: self.bytes.max(other.bytes),
            byte_products: self.byte_products.max(other.byte_products),
            float_products: self.float_products.max(other.float_products),
        }
    }

    /// The longer of reading the weights and the cache once, and of multiplying with them.
    pub fn ms(&self, sizes: &Sizes, cached: usize, tokens: usize) -> f64 {
        let (cached, tokens) = (cached as f64, tokens as f64);
        let reading = (sizes.bytes + cached * sizes.cell_bytes) / self.bytes;
        let attention =
            tokens * (cached + tokens / 2.0) * sizes.cell_products / self.float_products;
        let weights = (tokens * sizes.block_weights + sizes.output_weights) / self.byte_products;
        1000.0 * reading.max(weights + attention)
    }
}

impl fmt::Display for Limits {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        let [read, bytes, floats] =
            [self.bytes, self.byte_products, self.float_products].map(|it| it / 1e9);
        write!(
            to,
            "In a second they read {read:.1} GB, or multiply and add {bytes:.0} G bytes or {floats:.0} G floats."
        )
    }
}

/// `work` says how much it has done.
fn best_rate(threads: usize, work: impl Fn(usize) -> usize + Sync) -> f64 {
    let once = |_| {
        let (start, work) = (Instant::now(), &work);
        let done: usize = std::thread::scope(|scope| {
            let running: Vec<_> = (0..threads)
                .map(|thread| scope.spawn(move || black_box(work(thread))))
                .collect();
            running
                .into_iter()
                .map(|it| it.join().expect("it only computes"))
                .sum()
        });
        done as f64 / start.elapsed().as_secs_f64()
    };
    (0..TRIES).map(once).fold(0.0, f64::max)
}

/// What a decode must read and multiply. The embeddings are taken to be the output layer too.
pub struct Sizes {
    bytes: f64,
    block_weights: f64,
    output_weights: f64,
    cell_bytes: f64,
    /// For one query token and one cached token.
    cell_products: f64,
}

impl Sizes {
    /// `None` for a mixture of experts, where it depends on the tokens.
    pub fn of(path: &str) -> Option<Self> {
        let model =
            crate::worker::context(path, BackendSettings::default(), Kernels::Ggml, 256).model;
        let number = |key| {
            model
                .hyperparameter(key)
                .and_then(|it| it.parse::<f64>().ok())
        };
        let raw = model.as_ptr();
        // SAFETY: the model is alive.
        let (bytes, weights, group) = unsafe {
            (
                sys::llama_model_size(raw),
                sys::llama_model_n_params(raw),
                sys::llama_model_n_head(raw) / sys::llama_model_n_head_kv(raw).max(1),
            )
        };
        let output_weights = (model.vocab.size() * model.hidden_size()) as f64;
        let cell_bytes = model.max_kv_bytes_per_token() as f64
            / number("full_attention_interval").unwrap_or(1.0);
        number("expert_count").is_none().then_some(Self {
            bytes: bytes as f64,
            block_weights: weights as f64 - output_weights,
            output_weights,
            cell_bytes,
            cell_products: cell_bytes / 2.0 * f64::from(group),
        })
    }
}
