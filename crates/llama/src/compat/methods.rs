//! Released methods of live types.

use crate::cpu::threads::Lease;
use crate::ffi::{GraphWatcher, RawVocab, sys};
use crate::model::{Context, Model, Vocab};

#[doc(hidden)]
impl Model {
    #[deprecated(note = "renamed to `max_kv_bytes_per_token`")]
    pub fn most_cache_bytes_per_token(&self) -> u64 {
        self.max_kv_bytes_per_token()
    }

    pub fn as_ptr(&self) -> *mut sys::llama_model {
        self.raw.as_ptr()
    }
}

#[doc(hidden)]
impl Vocab {
    /// # Safety
    /// The result must not outlive `raw`.
    #[allow(unsafe_code)]
    pub unsafe fn from_raw(raw: *const sys::llama_vocab) -> Self {
        // SAFETY: the caller vouches for it.
        Self::new(unsafe { RawVocab::borrowed(raw) })
    }

    pub fn as_ptr(&self) -> *const sys::llama_vocab {
        self.raw.as_ptr()
    }
}

#[doc(hidden)]
impl Context {
    pub fn as_ptr(&self) -> *mut sys::llama_context {
        self.raw.as_ptr()
    }

    /// Runs native code that decodes on this context, with the hooks of [`Self::decode`].
    pub fn with_hooks<T>(
        &mut self,
        watcher: Option<&mut dyn GraphWatcher>,
        abort: &dyn Fn() -> bool,
        call: impl FnOnce(*mut sys::llama_context) -> T,
    ) -> T {
        self.raw.with_hooks(watcher, abort, call)
    }
}

#[doc(hidden)]
impl Lease {
    #[deprecated(note = "workers need no care any more")]
    pub fn keeping_workers(self) -> Self {
        self
    }
}
