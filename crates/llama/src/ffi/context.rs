//! A llama.cpp context: decoding, its results, and the cache of each sequence.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use engine::{Decoded, NativeError, StatePart};

use super::context_handle::ContextHandle;
use super::weight_buffers::NotingWeights;
use super::{
    Adapter, Batch, ContextParams, Device, GraphWatcher, RawModel, RawVocab, guarded, sys,
    with_logged_cause,
};
use crate::os::pages;

const MAX_BUFFER_TYPES: usize = 64;

/// The bytes in one kind of buffer.
#[repr(C)]
pub struct BufferUse {
    device: sys::ggml_backend_dev_t,
    /// Whether weights of this kind can stay in their mapped file.
    pub is_mappable: bool,
    pub weights: usize,
    pub cache: usize,
    pub compute: usize,
}

impl BufferUse {
    /// `None` is the host's own memory.
    pub fn device(&self) -> Option<Device> {
        (!self.device.is_null()).then_some(Device(self.device))
    }
}

unsafe extern "C" {
    fn llama_plugin_buffer_uses(
        context: *const sys::llama_context,
        uses: *mut BufferUse,
        capacity: usize,
    ) -> usize;
}

pub struct RawContext {
    pub(super) handle: Arc<ContextHandle>,
    vocabulary_size: usize,
    /// llama.cpp changes a context also in calls that only seem to read it.
    _not_sync: PhantomData<Cell<()>>,
}

impl RawContext {
    /// A drafter's context names its `target`.
    pub fn new(
        model: &Arc<RawModel>,
        params: ContextParams,
        target: Option<&Self>,
    ) -> Result<Self, NativeError> {
        Ok(Self {
            handle: ContextHandle::new(model, params, target.map(|it| &it.handle))?,
            vocabulary_size: RawVocab::of(model).size(),
            _not_sync: PhantomData,
        })
    }

    pub fn as_ptr(&self) -> *mut sys::llama_context {
        self.handle.as_ptr()
    }

    pub fn set_adapters(&mut self, adapters: &[(Adapter, f32)]) -> Result<(), NativeError> {
        assert!(
            adapters
                .iter()
                .all(|it| Arc::ptr_eq(&it.0.model, &self.handle.model))
        );
        let (mut adapters, mut scales): (Vec<_>, Vec<_>) = adapters
            .iter()
            .map(|(adapter, scale)| (adapter.pointer.as_ptr(), *scale))
            .unzip();
        // SAFETY: both lists have that length, and the adapters live as long as the model.
        with_logged_cause(|| unsafe {
            guarded!(sys::llama_set_adapters_lora(
                self.as_ptr(),
                adapters.as_mut_ptr(),
                adapters.len(),
                scales.as_mut_ptr()
            ))
            .map(|status| (status == 0).then_some(()))
        })
    }

    fn memory(&self) -> sys::llama_memory_t {
        // SAFETY: the context is alive.
        unsafe { sys::llama_get_memory(self.as_ptr()) }
    }

    /// False for encoders, which keep nothing between decodes.
    pub fn has_memory(&self) -> bool {
        !self.memory().is_null()
    }

    pub fn batch_limit(&self) -> usize {
        // SAFETY: the context is alive.
        unsafe { sys::llama_n_ubatch(self.as_ptr()) as usize }
    }

    /// How many tokens of recurrent state can be undone without a checkpoint.
    pub fn recurrent_undo_limit(&self) -> usize {
        // SAFETY: the context is alive.
        unsafe { sys::llama_n_rs_seq(self.as_ptr()) as usize }
    }

    pub fn sequence_limit(&self) -> usize {
        // SAFETY: the context is alive.
        unsafe { sys::llama_n_seq_max(self.as_ptr()) as usize }
    }

    pub fn is_causal(&self) -> bool {
        // SAFETY: the context is alive.
        unsafe { sys::llama_get_causal_attn(self.as_ptr()) }
    }

    /// What it and its model have allocated, or would have if the model is an outline.
    pub fn buffer_uses(&self) -> Result<Vec<BufferUse>, NativeError> {
        let mut uses = Vec::with_capacity(MAX_BUFFER_TYPES);
        // SAFETY: the context is alive, and the call fills as many entries as it says.
        unsafe {
            let context = self.as_ptr().cast_const();
            let count = guarded!(llama_plugin_buffer_uses(
                context,
                uses.as_mut_ptr(),
                MAX_BUFFER_TYPES
            ))?;
            uses.set_len(count);
        }
        Ok(uses)
    }

    /// Gives the cache's pages in host memory back, and says where they were. They return as zeros.
    /// llama.cpp names the buffers only while they hold a token.
    pub fn release_cache_pages(&mut self) -> Vec<Range<usize>> {
        if !self.has_memory() {
            return Vec::new();
        }
        let mut buffers = [std::ptr::null_mut(); 8];
        // SAFETY: the context has memory, and the call is given the capacity.
        let count = unsafe {
            sys::llama_memory_buffers_collect(self.memory(), buffers.as_mut_ptr(), buffers.len())
        };
        // SAFETY: the buffers are the cache's, which holds only numbers.
        let release = |&buffer: &sys::ggml_backend_buffer_t| unsafe {
            sys::ggml_backend_buffer_is_host(buffer).then(|| {
                let size = sys::ggml_backend_buffer_get_size(buffer);
                let start = sys::ggml_backend_buffer_get_base(buffer);
                pages::release(start.cast(), size);
                start.addr()..start.addr() + size
            })
        };
        buffers.iter().take(count).filter_map(release).collect()
    }

    /// Computes the batch. `watcher` sees the graph's nodes, and `abort` is polled between them.
    pub fn decode(
        &mut self,
        batch: &Batch,
        watcher: Option<&mut dyn GraphWatcher>,
        abort: &dyn Fn() -> bool,
    ) -> Result<Decoded, NativeError> {
        if batch.row_count() == 0 || batch.row_count() > self.batch_limit() {
            return Err(NativeError(format!(
                "a batch of {} tokens is outside 1 to {}",
                batch.row_count(),
                self.batch_limit()
            )));
        }
        self.with_hooks(watcher, abort, |context| {
            // SAFETY: the context is borrowed, and the batch's arrays outlive the call.
            with_logged_cause(|| unsafe {
                let status = batch.with_raw(|raw| guarded!(sys::llama_decode(context, raw)))?;
                guarded!(sys::llama_synchronize(context))?;
                Ok(match status {
                    0 => Some(Decoded::Done),
                    2 => Some(Decoded::Aborted),
                    _ => None,
                })
            })
        })
    }

    /// As [`Self::decode`], and then moves the weights that the graph read to huge pages, once
    /// `make_room` has freed what it can.
    pub fn decode_and_move_weights(
        &mut self,
        batch: &Batch,
        watcher: &mut dyn GraphWatcher,
        make_room: impl FnOnce(&mut Self),
    ) -> Result<Decoded, NativeError> {
        let mut noting = NotingWeights::around(watcher);
        let decoded = self.decode(batch, Some(&mut noting), &|| false)?;
        make_room(self);
        // SAFETY: the buffers are those of this context's graph, and it holds its model.
        unsafe { noting.buffers.move_to_huge_pages() };
        Ok(decoded)
    }

    pub fn with_hooks<T>(
        &mut self,
        watcher: Option<&mut dyn GraphWatcher>,
        abort: &dyn Fn() -> bool,
        call: impl FnOnce(*mut sys::llama_context) -> T,
    ) -> T {
        self.handle.with_hooks(watcher, abort, call)
    }

    /// The logits of a row of the last batch that was marked as an output.
    pub fn logits(&mut self, row: usize) -> Result<&[f32], NativeError> {
        // SAFETY: the context is alive, and llama.cpp checks the row.
        let logits = with_logged_cause(|| unsafe {
            guarded!(sys::llama_get_logits_ith(self.as_ptr(), row as i32)).map(NonNull::new)
        })?;
        // SAFETY: a row has a logit for each token, and stays until the next decode.
        Ok(unsafe { std::slice::from_raw_parts(logits.as_ptr(), self.vocabulary_size) })
    }

    /// The first output of a ranking model's classifier for a sequence of the last batch.
    pub fn score(&self, sequence: usize) -> Result<f32, NativeError> {
        // SAFETY: the context is alive, and llama.cpp checks the sequence.
        let classes = unsafe {
            guarded!(sys::llama_get_embeddings_seq(
                self.as_ptr(),
                sequence as i32
            ))
        }?;
        let first =
            NonNull::new(classes).ok_or_else(|| NativeError("the model gave no score".into()))?;
        // SAFETY: llama.cpp holds at least one value for each sequence that it knows.
        Ok(unsafe { first.read() })
    }

    /// Forgets a sequence from `position` on. False if this model cannot go back that far.
    #[must_use]
    pub fn forget_from(&mut self, sequence: usize, position: usize) -> bool {
        let (sequence, position) = (sequence as i32, position as i32);
        // SAFETY: the memory is that of a live context, and a bad sequence fails under the guard.
        unsafe {
            guarded!(sys::llama_memory_seq_rm(
                self.memory(),
                sequence,
                position,
                -1
            ))
        }
        .unwrap_or(false)
    }

    /// Forgets every sequence, and zeroes the cache's memory.
    pub fn erase(&mut self) {
        // SAFETY: the context is alive, and llama.cpp takes null for one without memory.
        let _ = unsafe { guarded!(sys::llama_memory_clear(self.memory(), true)) };
    }

    /// The oldest position that every layer still holds.
    pub fn oldest_position(&self, sequence: usize) -> Option<usize> {
        // SAFETY: the memory is that of a live context, and a bad sequence fails under the guard.
        let oldest = unsafe {
            guarded!(sys::llama_memory_seq_pos_min(
                self.memory(),
                sequence as i32
            ))
        };
        usize::try_from(oldest.ok()?).ok()
    }

    /// The position after the newest one.
    pub fn next_position(&self, sequence: usize) -> Result<usize, NativeError> {
        // SAFETY: the memory is that of a live context, and a bad sequence fails under the guard.
        let newest = unsafe {
            guarded!(sys::llama_memory_seq_pos_max(
                self.memory(),
                sequence as i32
            ))
        }?;
        Ok((newest + 1) as usize)
    }

    pub fn state_size(&self, sequence: usize, part: StatePart) -> Result<usize, NativeError> {
        // SAFETY: the context is alive, and a bad sequence fails under the guard.
        unsafe {
            guarded!(sys::llama_state_seq_get_size_ext(
                self.as_ptr(),
                sequence as i32,
                state_flags(part)
            ))
        }
    }

    pub fn read_state(&mut self, sequence: usize, part: StatePart) -> Result<Vec<u8>, NativeError> {
        let size = self.state_size(sequence, part)?;
        let (context, sequence, flags) = (self.as_ptr(), sequence as i32, state_flags(part));
        // SAFETY: the context is borrowed, the call is given the size of the buffer, and only what it
        // has written is kept.
        with_logged_cause(|| unsafe {
            let mut state = Vec::with_capacity(size);
            // Otherwise most of a large copy's time goes to page faults.
            if size >= 8 << 20 {
                pages::prefer_huge(state.as_mut_ptr(), size);
            }
            let written = guarded!(sys::llama_state_seq_get_data_ext(
                context,
                state.as_mut_ptr(),
                size,
                sequence,
                flags
            ))?;
            state.set_len(written.min(size));
            Ok((written == size && size > 0).then_some(state))
        })
    }

    /// After an error, the sequence must be forgotten.
    pub fn write_state(
        &mut self,
        sequence: usize,
        part: StatePart,
        state: &[u8],
    ) -> Result<(), NativeError> {
        // SAFETY: the context is borrowed, and the call is given the size of the buffer.
        with_logged_cause(|| unsafe {
            guarded!(sys::llama_state_seq_set_data_ext(
                self.as_ptr(),
                state.as_ptr(),
                state.len(),
                sequence as i32,
                state_flags(part)
            ))
            .map(|read| (read > 0).then_some(()))
        })
    }
}

fn state_flags(part: StatePart) -> sys::llama_state_seq_flags {
    match part {
        StatePart::Whole => 0,
        StatePart::Volatile => sys::LLAMA_STATE_SEQ_FLAGS_PARTIAL_ONLY,
    }
}
