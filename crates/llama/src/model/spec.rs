//! Which weights to load, and where: all that two nodes must agree on to share a model.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use engine::EngineError;
use files::GgufRole;

use crate::config::BackendSettings;
use crate::cpu::kernels::{Kernels, Use};
use crate::devices::{Placement, cpu_variant};
use crate::ffi::{ContextParams, Device, ModelParams, RawModel, backends};
use crate::shared;

#[derive(Clone)]
pub struct ModelSpec {
    pub path: PathBuf,
    pub placement: Placement,
    pub kernels: Kernels,
    pub with_mtp_head: bool,
    use_mmap: bool,
    use_mlock: bool,
    /// Depends on the free memory, so it is no part of the key.
    packs: bool,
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
        backends::use_numa(backend.numa.strategy());
        Ok(Self {
            path: path.to_owned(),
            placement: Placement::choose(backend, rpc_timeout)?,
            kernels,
            with_mtp_head,
            use_mmap: backend.use_mmap,
            use_mlock: backend.use_mlock,
            packs: true,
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

    pub fn packs(&self) -> bool {
        self.packs
    }

    /// With the weights left in their mapped file. `None` if they cannot be, or are already.
    pub fn unpacked(&self) -> Option<Self> {
        (self.packs && self.is_paged()).then(|| Self {
            packs: false,
            ..self.clone()
        })
    }

    pub fn load(&self) -> Result<Arc<RawModel>, EngineError> {
        tracing::info!("loading {}", self.path.display());
        self.load_with(self.params())
    }

    /// The shapes of the weights, without their values.
    pub fn load_outline(&self) -> Result<Arc<RawModel>, EngineError> {
        self.load_with(ModelParams {
            is_outline: true,
            ..self.params_without_tokenizer()?
        })
    }

    /// With as many layers on the devices as leave room for `context` and `margin`.
    pub fn fitted(
        &self,
        context: ContextParams,
        margin: impl Fn(Device) -> u64,
    ) -> Result<Self, EngineError> {
        let _using = self.use_kernels();
        let fit = |offload| {
            let params = ModelParams {
                offload,
                ..self.params_without_tokenizer()?
            };
            Ok(params.fit(&self.path, context, margin)?)
        };
        Ok(Self {
            placement: self.placement.fitted(fit)?,
            ..self.clone()
        })
    }

    fn params(&self) -> ModelParams {
        ModelParams {
            offload: self.placement.offload.clone(),
            use_mmap: self.use_mmap,
            use_mlock: self.use_mlock,
            packs: self.packs,
            with_mtp_head: self.with_mtp_head,
            is_outline: false,
            vocabulary_stub: None,
        }
    }

    /// Building the tokenizer is most of a dry run's time, and only its size matters there.
    fn params_without_tokenizer(&self) -> Result<ModelParams, EngineError> {
        let architecture = files::inspect_gguf(&self.path, GgufRole::Model)?.architecture;
        Ok(ModelParams {
            vocabulary_stub: files::vocabulary_size(&self.path)?
                .map(|size| (architecture, size as usize)),
            ..self.params()
        })
    }

    fn use_kernels(&self) -> impl Drop {
        Use {
            is_enabled: self.kernels.are_ours(),
            releases_source: self.is_paged(),
        }
        .on_this_thread()
    }

    fn load_with(&self, params: ModelParams) -> Result<Arc<RawModel>, EngineError> {
        let _using = self.use_kernels();
        RawModel::load(&self.path, params).or_else(|cause| {
            self.placement.local_gpus().for_each(Device::diagnose);
            self.placement.health().check()?;
            Err(EngineError::load(&self.path, cause))
        })
    }
}
