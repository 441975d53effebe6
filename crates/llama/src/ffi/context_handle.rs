//! The life of a llama.cpp context, and the callbacks that reach it during a decode.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::{NonNull, null_mut};
use std::sync::Arc;

use engine::NativeError;

use super::{ContextParams, GraphNode, GraphWatcher, RawModel, guarded, sys, with_logged_cause};
use crate::cpu::threads;
use crate::os::exit::is_exiting;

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

pub struct ContextHandle {
    pointer: NonNull<sys::llama_context>,
    hooks: Box<HookSlot>,
    pub model: Arc<RawModel>,
    /// The context that a drafter's reads from.
    _target: Option<Arc<ContextHandle>>,
}

// SAFETY: it is shared only to keep it alive, and by a draft head, which runs on its target's thread.
unsafe impl Send for ContextHandle {}
// SAFETY: as above.
unsafe impl Sync for ContextHandle {}

impl ContextHandle {
    pub fn new(
        model: &Arc<RawModel>,
        ContextParams(mut params): ContextParams,
        target: Option<&Arc<Self>>,
    ) -> Result<Arc<Self>, NativeError> {
        let hooks = Box::new(HookSlot::new(null_mut()));
        let slot = std::ptr::from_ref::<HookSlot>(&hooks).cast_mut().cast();
        params.cb_eval = Some(on_node);
        params.abort_callback = Some(should_abort);
        (params.cb_eval_user_data, params.abort_callback_data) = (slot, slot);
        if let Some(target) = target {
            params.ctx_other = target.as_ptr();
        }
        // SAFETY: the result owns the model, the hooks and the target that `params` points to.
        let pointer = with_logged_cause(|| unsafe {
            guarded!(sys::llama_init_from_model(model.as_ptr(), params)).map(NonNull::new)
        })?;
        let handle = Self {
            pointer,
            hooks,
            model: model.clone(),
            _target: target.cloned(),
        };
        handle.watch_graphs(false);
        Ok(Arc::new(handle))
    }

    pub fn as_ptr(&self) -> *mut sys::llama_context {
        self.pointer.as_ptr()
    }

    /// Runs native code that decodes on this context. `watcher` sees the graph's nodes, and
    /// `abort` is polled between them.
    pub fn with_hooks<T>(
        &self,
        watcher: Option<&mut dyn GraphWatcher>,
        abort: &dyn Fn() -> bool,
        call: impl FnOnce(*mut sys::llama_context) -> T,
    ) -> T {
        struct Unhook<'a>(&'a HookSlot);
        impl Drop for Unhook<'_> {
            fn drop(&mut self) {
                self.0.set(null_mut());
            }
        }

        self.watch_graphs(watcher.is_some());
        let watcher = watcher.map(|watcher| watcher as &mut dyn GraphWatcher);
        let mut hooks = Hooks { watcher, abort };
        self.hooks.set((&raw mut hooks).cast());
        let _unhook = Unhook(&self.hooks);
        call(self.as_ptr())
    }

    /// With a callback, ggml waits for a device after each part of a graph, and sends an RPC server
    /// the whole graph for each token. On the CPU it costs nothing, and stays.
    fn watch_graphs(&self, is_watched: bool) {
        if self.model.is_offloaded() {
            // SAFETY: the context is alive, and holds the slot that the callback gets.
            unsafe { llama_plugin_set_eval_callback(self.as_ptr(), is_watched.then_some(on_node)) };
        }
    }
}

impl Drop for ContextHandle {
    fn drop(&mut self) {
        if self.model.can_be_freed() {
            // SAFETY: this is the only owner.
            let _ = unsafe { guarded!(sys::llama_free(self.as_ptr())) };
        }
    }
}

unsafe extern "C" fn on_node(node: *mut sys::ggml_tensor, ask: bool, slot: *mut c_void) -> bool {
    // SAFETY: `with_hooks` keeps the hooks alive while the slot is set. Only this thread uses them.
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
    threads::adapt();
    is_exiting() || hooks.is_some_and(|hooks| (hooks.abort)())
}
