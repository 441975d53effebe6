//! A llama.cpp context: the caches and compute buffers of one engine.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::NonNull;
use std::sync::Arc;

use engine::{Decoded, EngineError, NativeError, StatePart};

use crate::cpu_kernels::Use;
use crate::memory::Promise;
use crate::{
    Batch, ContextSettings, GraphNode, GraphWatcher, Model, cores, guarded, is_exiting, pages,
    state_layout, sys, with_logged_cause,
};

unsafe extern "C" {
    fn llama_plugin_set_eval_callback(
        context: *mut sys::llama_context,
        callback: sys::ggml_backend_sched_eval_callback,
    );
}

/// What llama.cpp's callbacks reach while a decode runs.
struct Hooks<'a> {
    watcher: Option<&'a mut dyn GraphWatcher>,
    abort: &'a dyn Fn() -> bool,
}

/// Points at the running decode's [`Hooks`], or is null.
type HookSlot = Cell<*mut c_void>;

pub struct Context {
    raw: NonNull<sys::llama_context>,
    hooks: Box<HookSlot>,
    transposes_values: bool,
    promises: Vec<Promise>,
    pub model: Arc<Model>,
}

// SAFETY: a context may be used from any one thread at a time.
unsafe impl Send for Context {}

unsafe extern "C" fn on_node(node: *mut sys::ggml_tensor, ask: bool, slot: *mut c_void) -> bool {
    // SAFETY: `decode` keeps the hooks alive while the slot is set. Only this thread uses them.
    let hooks = unsafe { (*slot.cast::<HookSlot>()).get().cast::<Hooks>().as_mut() };
    let Some(watcher) = hooks.and_then(|hooks| hooks.watcher.as_mut()) else {
        return !ask;
    };
    // SAFETY: ggml passes a node of the running graph, which outlives this call.
    let mut node = unsafe { GraphNode::new(node) };
    let watch = std::panic::AssertUnwindSafe(|| {
        if ask {
            watcher.wants(&node)
        } else {
            watcher.computed(&mut node)
        }
    });
    std::panic::catch_unwind(watch).unwrap_or(!ask)
}

unsafe extern "C" fn should_abort(slot: *mut c_void) -> bool {
    // SAFETY: as in `on_node`; ggml calls this from the thread that called decode.
    let hooks = unsafe { (*slot.cast::<HookSlot>()).get().cast::<Hooks>().as_ref() };
    cores::adapt();
    is_exiting() || hooks.is_some_and(|hooks| (hooks.abort)())
}

impl Context {
    /// Whether it fits in memory is the caller's to check.
    pub(crate) fn with_params(
        model: Arc<Model>,
        mut params: sys::llama_context_params,
    ) -> Result<Self, EngineError> {
        // llama.cpp turns flash attention off for Grok.
        let transposes_values = params.flash_attn_type == sys::LLAMA_FLASH_ATTN_TYPE_DISABLED
            || model.architecture() == "grok";
        let hooks = Box::new(HookSlot::new(std::ptr::null_mut()));
        let slot = std::ptr::from_ref::<HookSlot>(&hooks).cast_mut().cast();
        params.cb_eval = Some(on_node);
        params.abort_callback = Some(should_abort);
        (params.cb_eval_user_data, params.abort_callback_data) = (slot, slot);
        let _using = Use {
            is_enabled: model.kernels.are_ours(),
            ..Use::default()
        }
        .on_this_thread();
        // SAFETY: the context will own the model and the hooks that `params` points to.
        let raw = with_logged_cause(|| unsafe {
            guarded!(sys::llama_init_from_model(model.as_ptr(), params)).map(NonNull::new)
        });
        let context = raw.map(|raw| Self {
            raw,
            hooks,
            transposes_values,
            promises: Vec::new(),
            model: model.clone(),
        });
        let context = model.checked(context).map_err(EngineError::Context)?;
        context.watch_graphs(false);
        Ok(context)
    }

    /// With a callback, ggml waits for a device after each part of a graph, and sends an RPC server
    /// the whole graph for each token. On the CPU it costs nothing, and stays.
    fn watch_graphs(&self, is_watched: bool) {
        if !self.model.devices.is_empty() {
            // SAFETY: the context is alive, and holds the slot that the callback gets.
            unsafe { llama_plugin_set_eval_callback(self.as_ptr(), is_watched.then_some(on_node)) };
        }
    }

    pub(crate) fn apply_adapters(&mut self, settings: &ContextSettings) -> Result<(), EngineError> {
        let adapters = settings
            .lora
            .iter()
            .map(|(path, _)| self.model.adapter(path));
        let mut adapters = adapters.collect::<Result<Vec<_>, _>>()?;
        let mut scales: Vec<f32> = settings.lora.iter().map(|(_, scale)| *scale).collect();
        if !adapters.is_empty() {
            // SAFETY: both lists have that length, and the adapters live as long as the model.
            with_logged_cause(|| unsafe {
                guarded!(sys::llama_set_adapters_lora(
                    self.as_ptr(),
                    adapters.as_mut_ptr(),
                    adapters.len(),
                    scales.as_mut_ptr()
                ))
                .map(|status| (status == 0).then_some(()))
            })?;
        }
        Ok(())
    }

    /// llama.cpp zeroes the whole new cache, which would keep unused slots resident. It names the
    /// cache's buffers only while they hold a token, and that token is lost.
    pub fn release_cache_pages(&mut self) {
        if !self.has_memory() || !self.model.devices.is_empty() {
            return;
        }
        let mut buffers = [std::ptr::null_mut(); 8];
        // SAFETY: the context has memory, and the call is given the capacity.
        let count = unsafe {
            sys::llama_memory_buffers_collect(self.memory(), buffers.as_mut_ptr(), buffers.len())
        };
        for &buffer in buffers.iter().take(count) {
            // SAFETY: the buffers are the new cache's, whose one token is of no value.
            unsafe {
                if sys::ggml_backend_buffer_is_host(buffer) {
                    let size = sys::ggml_backend_buffer_get_size(buffer);
                    let start = sys::ggml_backend_buffer_get_base(buffer).cast();
                    pages::release(start, size);
                    self.promises.push(Promise::new(start, size));
                }
            }
        }
    }

    pub fn as_ptr(&self) -> *mut sys::llama_context {
        self.raw.as_ptr()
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
        cores::expect_rows(batch.row_count());
        let decoded = self.with_hooks(watcher, abort, |context| {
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
        });
        self.model.checked(decoded)
    }

    /// Runs native code that decodes on this context, with the hooks of [`Self::decode`].
    pub fn with_hooks<T>(
        &mut self,
        watcher: Option<&mut dyn GraphWatcher>,
        abort: &dyn Fn() -> bool,
        call: impl FnOnce(*mut sys::llama_context) -> T,
    ) -> T {
        struct Unhook<'a>(&'a HookSlot);
        impl Drop for Unhook<'_> {
            fn drop(&mut self) {
                self.0.set(std::ptr::null_mut());
            }
        }

        self.watch_graphs(watcher.is_some());
        let watcher = watcher.map(|watcher| watcher as &mut dyn GraphWatcher);
        let mut hooks = Hooks { watcher, abort };
        self.hooks.set((&raw mut hooks).cast());
        let _unhook = Unhook(&self.hooks);
        call(self.as_ptr())
    }

    /// The logits of a row of the last batch that was marked as an output.
    pub fn logits(&mut self, row: usize) -> Result<&[f32], NativeError> {
        // SAFETY: the context is alive, and llama.cpp checks the row.
        let logits = with_logged_cause(|| unsafe {
            guarded!(sys::llama_get_logits_ith(self.as_ptr(), row as i32)).map(NonNull::new)
        })?;
        // SAFETY: a row has a logit for each token, and stays until the next decode.
        Ok(unsafe { std::slice::from_raw_parts(logits.as_ptr(), self.model.vocab.size()) })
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

    pub fn forget(&mut self, sequence: usize) {
        let forgotten = self.forget_from(sequence, 0);
        debug_assert!(forgotten, "removing a whole sequence never fails");
    }

    /// Forgets every sequence, and zeroes the cache's memory.
    pub(crate) fn erase(&mut self) {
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

    pub(crate) fn state_size(
        &self,
        sequence: usize,
        part: StatePart,
    ) -> Result<usize, NativeError> {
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
        // SAFETY: the context is borrowed, and the call is given the size of the buffer.
        let state = with_logged_cause(|| unsafe {
            let mut state = vec![0; size];
            let written = guarded!(sys::llama_state_seq_get_data_ext(
                context,
                state.as_mut_ptr(),
                size,
                sequence,
                flags
            ))?;
            Ok((written == size && size > 0).then_some(state))
        });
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
        let state = converted.as_deref().unwrap_or(state);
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

impl Drop for Context {
    fn drop(&mut self) {
        if self.model.can_be_freed() {
            // SAFETY: this is the only owner.
            let _ = unsafe { guarded!(sys::llama_free(self.as_ptr())) };
        }
    }
}
