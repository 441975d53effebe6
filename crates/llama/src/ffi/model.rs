//! A model's weights and metadata.

use std::ffi::{CStr, CString};
use std::path::Path;
use std::ptr::NonNull;
use std::sync::Arc;

use engine::NativeError;
use parking_lot::Mutex;

use super::model_params::{BoundParams, ModelParams};
use super::{c_path, guarded, owned_text, sys, with_logged_cause};

/// The version of a sequence's saved state.
pub const STATE_VERSION: u32 = sys::LLAMA_STATE_SEQ_VERSION;

unsafe extern "C" {
    fn llama_plugin_vocabularies_match(
        target: *const sys::llama_model,
        draft: *const sys::llama_model,
    ) -> bool;
}

pub struct RawModel {
    pointer: NonNull<sys::llama_model>,
    /// llama.cpp keeps pointers into them.
    params: BoundParams,
    adding_adapter: Mutex<()>,
}

// SAFETY: llama.cpp only reads a loaded model, except for adding adapters, which is locked.
unsafe impl Send for RawModel {}
// SAFETY: as above.
unsafe impl Sync for RawModel {}

/// A LoRA adapter. llama.cpp frees it with its model.
#[derive(Clone)]
pub struct Adapter {
    pub(super) pointer: NonNull<sys::llama_adapter_lora>,
    pub(super) model: Arc<RawModel>,
}

// SAFETY: llama.cpp only reads an adapter.
unsafe impl Send for Adapter {}

/// Methods that each ask llama.cpp one thing about the model.
macro_rules! facts {
    ($($name:ident: $function:ident -> $kind:ty;)*) => {$(
        pub fn $name(&self) -> $kind {
            // SAFETY: the model is alive.
            (unsafe { sys::$function(self.as_ptr()) }) as $kind
        }
    )*};
}

impl RawModel {
    pub fn load(path: &Path, params: ModelParams) -> Result<Arc<Self>, NativeError> {
        let (path, params) = (c_path(path)?, params.bind());
        // SAFETY: the path outlives the call, and the result owns what the model goes on pointing to.
        let pointer = with_logged_cause(|| unsafe {
            guarded!(sys::llama_model_load_from_file(path.as_ptr(), params.raw)).map(NonNull::new)
        })?;
        Ok(Arc::new(Self {
            pointer,
            params,
            adding_adapter: Mutex::default(),
        }))
    }

    pub fn as_ptr(&self) -> *mut sys::llama_model {
        self.pointer.as_ptr()
    }

    facts! {
        layers: llama_model_n_layer -> usize;
        mtp_layers: llama_model_n_layer_nextn -> i32;
        hidden_size: llama_model_n_embd -> usize;
        input_size: llama_model_n_embd_inp -> usize;
        heads: llama_model_n_head -> i32;
        kv_heads: llama_model_n_head_kv -> i32;
        window: llama_model_n_swa -> i32;
        trained_context: llama_model_n_ctx_train -> usize;
        bytes: llama_model_size -> u64;
        has_encoder: llama_model_has_encoder -> bool;
        has_decoder: llama_model_has_decoder -> bool;
        is_diffusion: llama_model_is_diffusion -> bool;
        is_recurrent: llama_model_is_recurrent -> bool;
        is_hybrid: llama_model_is_hybrid -> bool;
    }

    pub fn has_rotary_positions(&self) -> bool {
        // SAFETY: the model is alive.
        (unsafe { sys::llama_model_rope_type(self.as_ptr()) }) != sys::LLAMA_ROPE_TYPE_NONE
    }

    pub fn metadata(&self, key: &str) -> Option<String> {
        let key = CString::new(key).ok()?;
        let mut value = [0; 256];
        // SAFETY: the key is a C string, and the call is given the size of the buffer.
        let length = unsafe {
            sys::llama_model_meta_val_str(self.as_ptr(), key.as_ptr(), value.as_mut_ptr(), 256)
        };
        // SAFETY: llama.cpp ends the value with a NUL, also when it cuts it.
        (length >= 0).then(|| unsafe { owned_text(value.as_ptr()) })?
    }

    pub fn chat_template(&self, name: Option<&CStr>) -> Option<String> {
        let name = name.map_or(std::ptr::null(), CStr::as_ptr);
        // SAFETY: `name` is null or a C string, and so is the result.
        unsafe { owned_text(sys::llama_model_chat_template(self.as_ptr(), name)) }
    }

    pub fn shares_vocabulary_with(&self, draft: &Self) -> Result<bool, NativeError> {
        let (target, draft) = (self.as_ptr().cast_const(), draft.as_ptr().cast_const());
        // SAFETY: both models are alive.
        unsafe { guarded!(llama_plugin_vocabularies_match(target, draft)) }
    }

    pub fn load_adapter(self: &Arc<Self>, path: &Path) -> Result<Adapter, NativeError> {
        let (path, _alone) = (c_path(path)?, self.adding_adapter.lock());
        // SAFETY: the model is alive, the path outlives the call, and the lock is held.
        let pointer = with_logged_cause(|| unsafe {
            guarded!(sys::llama_adapter_lora_init(self.as_ptr(), path.as_ptr())).map(NonNull::new)
        })?;
        Ok(Adapter {
            pointer,
            model: self.clone(),
        })
    }

    pub(super) fn is_offloaded(&self) -> bool {
        !self.params.offload.devices.is_empty()
    }

    /// What is on a lost GPU is leaked, since freeing it waits for that GPU.
    pub(super) fn can_be_freed(&self) -> bool {
        (self.params.offload.devices.iter()).all(|device| device.health().check().is_ok())
    }
}

impl Drop for RawModel {
    fn drop(&mut self) {
        if self.can_be_freed() {
            // SAFETY: this is the only owner.
            let _ = unsafe { guarded!(sys::llama_model_free(self.as_ptr())) };
        }
    }
}
