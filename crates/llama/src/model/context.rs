//! The caches and compute buffers of one engine, on a model whose devices may be lost.

use std::sync::Arc;

use engine::{Decoded, EngineError, NativeError, StatePart};

use super::state_layout;
use super::weights::Model;
use crate::config::ContextSettings;
use crate::cpu::threads;
use crate::ffi::{Adapter, Batch, ContextParams, GraphWatcher, RawContext};
use crate::memory::Promise;

pub struct Context {
    /// Before the model, whose RPC servers must still answer when this is freed.
    pub(crate) raw: RawContext,
    /// With the scales that they were loaded with.
    adapters: Vec<(Adapter, f32)>,
    scales_in_force: Vec<f32>,
    transposes_values: bool,
    promises: Vec<Promise>,
    pub model: Arc<Model>,
}

impl Context {
    /// Whether it fits in memory is the caller's to check. A drafter's context names its `target`.
    pub(crate) fn with_params(
        model: Arc<Model>,
        params: ContextParams,
        target: Option<&Self>,
    ) -> Result<Self, EngineError> {
        let _using = model.kernels.on_this_thread();
        let raw = RawContext::new(&model.raw, params, target.map(|it| &it.raw));
        Ok(Self {
            raw: model.checked(raw).map_err(EngineError::Context)?,
            // llama.cpp turns flash attention off for Grok.
            transposes_values: params.forbids_flash_attention() || model.architecture() == "grok",
            adapters: Vec::new(),
            scales_in_force: Vec::new(),
            promises: Vec::new(),
            model,
        })
    }

    pub(crate) fn apply_adapters(&mut self, settings: &ContextSettings) -> Result<(), EngineError> {
        let adapters =
            (settings.lora.iter()).map(|(path, scale)| Ok((self.model.adapter(path)?, *scale)));
        self.adapters = adapters.collect::<Result<_, EngineError>>()?;
        Ok(self.scale_adapters(None)?)
    }

    /// After each change, llama.cpp plans its buffers anew.
    pub(crate) fn scale_adapters(&mut self, scales: Option<&[f32]>) -> Result<(), NativeError> {
        let mut adapters = self.adapters.clone();
        for ((_, scale), wanted) in adapters.iter_mut().zip(scales.unwrap_or_default()) {
            *scale = *wanted;
        }
        let scales: Vec<_> = adapters.iter().map(|(_, scale)| *scale).collect();
        if scales != self.scales_in_force {
            self.raw.set_adapters(&adapters)?;
            self.scales_in_force = scales;
        }
        Ok(())
    }

    /// The first decode, of sequence 0. It pages the weights in, and leaves the cache empty.
    pub(crate) fn warm_up(
        &mut self,
        batch: &Batch,
        watcher: &mut dyn GraphWatcher,
    ) -> Result<(), NativeError> {
        threads::expect_rows(batch.row_count());
        let decoded = self.raw.decode_and_move_weights(batch, watcher, |raw| {
            self.promises.extend(released_pages(raw, &self.model));
        });
        self.model.checked(decoded)?;
        self.forget(0);
        Ok(())
    }

    /// llama.cpp zeroes the whole new cache, which would keep unused slots resident. It names the
    /// cache's buffers only while they hold a token, and that token is lost.
    pub fn release_cache_pages(&mut self) {
        (self.promises).extend(released_pages(&mut self.raw, &self.model));
    }

    /// False for encoders, which keep nothing between decodes.
    pub fn has_memory(&self) -> bool {
        self.raw.has_memory()
    }

    pub fn batch_limit(&self) -> usize {
        self.raw.batch_limit()
    }

    /// How many tokens of recurrent state can be undone without a checkpoint.
    pub fn recurrent_undo_limit(&self) -> usize {
        self.raw.recurrent_undo_limit()
    }

    /// Computes the batch. `watcher` sees the graph's nodes, and `abort` is polled between them.
    pub fn decode(
        &mut self,
        batch: &Batch,
        watcher: Option<&mut dyn GraphWatcher>,
        abort: &dyn Fn() -> bool,
    ) -> Result<Decoded, NativeError> {
        threads::expect_rows(batch.row_count());
        let decoded = self.raw.decode(batch, watcher, abort);
        self.model.checked(decoded)
    }

    /// The logits of a row of the last batch that was marked as an output.
    pub fn logits(&mut self, row: usize) -> Result<&[f32], NativeError> {
        self.raw.logits(row)
    }

    /// Forgets a sequence from `position` on. False if this model cannot go back that far.
    #[must_use]
    pub fn forget_from(&mut self, sequence: usize, position: usize) -> bool {
        self.raw.forget_from(sequence, position)
    }

    pub fn forget(&mut self, sequence: usize) {
        let forgotten = self.forget_from(sequence, 0);
        debug_assert!(forgotten, "removing a whole sequence never fails");
    }

    /// The oldest position that every layer still holds.
    pub fn oldest_position(&self, sequence: usize) -> Option<usize> {
        self.raw.oldest_position(sequence)
    }

    pub fn read_state(&mut self, sequence: usize, part: StatePart) -> Result<Vec<u8>, NativeError> {
        let state = self.raw.read_state(sequence, part);
        self.model.checked(state)
    }

    /// After an error, the sequence must be forgotten.
    pub fn write_state(
        &mut self,
        sequence: usize,
        part: StatePart,
        state: &[u8],
    ) -> Result<(), NativeError> {
        let converted = matches!(part, StatePart::Whole)
            .then(|| state_layout::convert(state, self.transposes_values))
            .flatten();
        self.raw
            .write_state(sequence, part, converted.as_deref().unwrap_or(state))
    }
}

fn released_pages(raw: &mut RawContext, model: &Model) -> Vec<Promise> {
    if !model.devices.is_empty() {
        return Vec::new();
    }
    let released = raw.release_cache_pages();
    released.into_iter().map(Promise::new).collect()
}
