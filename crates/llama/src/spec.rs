//! Which weights to load, and where: all that two nodes must agree on to share a model.

use std::ffi::{CString, c_char};
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::Once;
use std::time::Duration;

use engine::EngineError;
use files::GgufRole;

use crate::cpu_kernels::Use;
use crate::exit::keep_loading;
use crate::placement::{PlacedParams, Placement};
use crate::{
    BackendSettings, Device, Kernels, c_path, cpu_variant, guarded, shared, sys, with_logged_cause,
};

#[derive(Clone)]
pub(crate) struct ModelSpec {
    pub path: PathBuf,
    pub placement: Placement,
    pub kernels: Kernels,
    pub with_mtp_head: bool,
    use_mmap: bool,
    use_mlock: bool,
}

/// A model as llama.cpp gives it, with the params that it keeps pointers into.
pub(crate) struct RawModel {
    pub pointer: NonNull<sys::llama_model>,
    _params: PlacedParams,
}

impl ModelSpec {
    pub fn new(
        path: &Path,
        backend: &BackendSettings,
        kernels: Kernels,
        rpc_timeout: Duration,
        with_mtp_head: bool,
    ) -> Result<Self, EngineError> {
        cpu_variant()?;
        files::inspect_gguf(path, GgufRole::Model)?;
        if let Some(strategy) = backend.numa.strategy() {
            static NUMA: Once = Once::new();
            // SAFETY: it runs once, before the load that asked for it.
            NUMA.call_once(|| drop(unsafe { guarded!(sys::llama_numa_init(strategy)) }));
        }
        Ok(Self {
            path: path.to_owned(),
            placement: Placement::choose(backend, rpc_timeout)?,
            kernels,
            with_mtp_head,
            use_mmap: backend.use_mmap,
            use_mlock: backend.use_mlock,
        })
    }

    pub fn for_drafter(&self, path: &Path, with_mtp_head: bool) -> Result<Self, EngineError> {
        files::inspect_gguf(path, GgufRole::Model)?;
        Ok(Self {
            path: path.to_owned(),
            placement: self.placement.for_drafter(),
            with_mtp_head,
            ..*self
        })
    }

    pub fn key(&self) -> String {
        format!(
            "model {} {} {} {:?}",
            shared::file_key(&self.path),
            self.placement.key(),
            self.kernels.name(),
            (self.use_mmap, self.use_mlock, self.with_mtp_head),
        )
    }

    /// Whether the kernel may drop the file's pages, and read them again.
    pub fn is_paged(&self) -> bool {
        self.use_mmap && !self.use_mlock
    }

    pub fn load(&self) -> Result<RawModel, EngineError> {
        tracing::info!("loading {}", self.path.display());
        self.load_with(self.params())
    }

    /// The shapes of the weights, without their values.
    pub fn load_outline(&self) -> Result<RawModel, EngineError> {
        self.without_tokenizer(|params| {
            self.load_with(sys::llama_model_params {
                no_alloc: true,
                load_mode: sys::LLAMA_LOAD_MODE_NONE,
                ..params
            })
        })
    }

    /// With as many layers on the devices as leave room for `context` and `margin`.
    pub fn fitted(
        &self,
        context: sys::llama_context_params,
        margin: impl Fn(Device) -> u64,
    ) -> Result<Self, EngineError> {
        let (path, _using) = (c_path(&self.path)?, self.use_kernels());
        let fit = |params| self.placement.fitted(params, &path, context, &margin);
        Ok(Self {
            placement: self.without_tokenizer(fit)?,
            ..self.clone()
        })
    }

    /// Building the tokenizer is most of a dry run's time, and only its size matters there.
    fn without_tokenizer<T>(
        &self,
        run: impl FnOnce(sys::llama_model_params) -> Result<T, EngineError>,
    ) -> Result<T, EngineError> {
        let architecture = files::inspect_gguf(&self.path, GgufRole::Model)?.architecture;
        let Some(size) = files::vocabulary_size(&self.path)? else {
            return run(self.params());
        };
        // SAFETY: all zeroes is a valid value of this C struct, and ends the list.
        let mut overrides: [sys::llama_model_kv_override; 3] = unsafe { std::mem::zeroed() };
        overrides[0].key = c_array("tokenizer.ggml.model");
        overrides[0].tag = sys::LLAMA_KV_OVERRIDE_TYPE_STR;
        overrides[0].__bindgen_anon_1.val_str = c_array("none");
        overrides[1].key = c_array(&format!("{architecture}.vocab_size"));
        overrides[1].tag = sys::LLAMA_KV_OVERRIDE_TYPE_INT;
        overrides[1].__bindgen_anon_1.val_i64 = size as i64;
        run(sys::llama_model_params {
            kv_overrides: overrides.as_ptr(),
            ..self.params()
        })
    }

    fn params(&self) -> sys::llama_model_params {
        sys::llama_model_params {
            load_mtp: self.with_mtp_head,
            progress_callback: Some(keep_loading),
            load_mode: match (self.use_mmap, self.use_mlock) {
                (true, false) => sys::LLAMA_LOAD_MODE_MMAP,
                (true, true) => sys::LLAMA_LOAD_MODE_MMAP_MLOCK,
                (false, true) => sys::LLAMA_LOAD_MODE_MLOCK,
                (false, false) => sys::LLAMA_LOAD_MODE_NONE,
            },
            // SAFETY: the call has no preconditions.
            ..unsafe { sys::llama_model_default_params() }
        }
    }

    fn use_kernels(&self) -> impl Drop {
        Use {
            is_enabled: self.kernels.are_ours(),
            releases_source: self.is_paged(),
        }
        .on_this_thread()
    }

    fn load_with(&self, params: sys::llama_model_params) -> Result<RawModel, EngineError> {
        let (path, placed) = (c_path(&self.path)?, self.placement.apply(params));
        let _using = self.use_kernels();
        // SAFETY: the path outlives the call, and the result owns what the model goes on pointing to.
        let pointer = with_logged_cause(|| unsafe {
            guarded!(sys::llama_model_load_from_file(
                path.as_ptr(),
                placed.params
            ))
            .map(NonNull::new)
        });
        Ok(RawModel {
            pointer: pointer.or_else(|cause| {
                self.placement.local_gpus().for_each(Device::diagnose);
                self.placement.health().check()?;
                Err(EngineError::load(&self.path, cause))
            })?,
            _params: placed,
        })
    }
}

/// A longer text is cut short.
fn c_array<const N: usize>(text: &str) -> [c_char; N] {
    let text = CString::new(text).unwrap_or_default();
    let mut bytes = text.as_bytes().iter().take(N - 1);
    std::array::from_fn(|_| bytes.next().map_or(0, |&byte| byte as c_char))
}
