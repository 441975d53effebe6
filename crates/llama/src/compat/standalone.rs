//! The steps of a [`crate::Blueprint`], for released callers that take them one at a time.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use engine::EngineError;

use crate::config::{BackendSettings, ContextSettings};
use crate::cpu::kernels::Kernels;
use crate::ffi::{ContextParams, sys};
use crate::generator::{Companions, DrafterRequest, Generator};
use crate::load::DEFAULT_RPC_TIMEOUT;
use crate::memory::{self, Machine, Planner, Workload};
use crate::model::{Context, ContextShape, Model, ModelSpec, context_params};

pub struct ModelRequest<'a> {
    pub path: &'a Path,
    pub backend: &'a BackendSettings,
    /// The cache that automatic offload leaves room for.
    pub context_tokens: u32,
    pub with_mtp_head: bool,
}

#[doc(hidden)]
impl Model {
    /// Loads the model, or finds it loaded.
    pub fn shared(request: &ModelRequest) -> Result<Arc<Self>, EngineError> {
        Self::shared_with(request, Kernels::Auto)
    }

    /// As [`Self::shared`]. The kernels decide the weights' layout, so they belong to a model.
    pub fn shared_with(request: &ModelRequest, kernels: Kernels) -> Result<Arc<Self>, EngineError> {
        let ModelRequest {
            path,
            backend,
            context_tokens,
            with_mtp_head,
        } = *request;
        let spec = ModelSpec::new(path, backend, kernels, DEFAULT_RPC_TIMEOUT, with_mtp_head)?;
        Self::find_or_load(&spec, || {
            if spec.placement.devices().is_empty() {
                return Ok(spec.clone());
            }
            let shape = ContextShape {
                tokens: context_tokens as usize,
                batch: 512,
                sequences: 1,
            };
            let placed =
                OneContext(ContextParams::new(shape), &[]).plan(false, |it| it.offload(&spec, 1.0));
            // A draft head cannot be measured without its model.
            Ok(placed.map_or_else(|_| spec.clone(), |outline| outline.spec.clone()))
        })
    }
}

#[doc(hidden)]
impl Context {
    /// `adjust` has the last word on the params.
    pub fn new(
        model: Arc<Model>,
        settings: &ContextSettings,
        shape: ContextShape,
        adjust: impl FnOnce(&mut sys::llama_context_params),
    ) -> Result<Self, EngineError> {
        let params = context_params(&model, settings, shape).adjusted(adjust);
        let _alone = memory::allocate_alone();
        let outline = Model::outline(model.spec.clone())?;
        OneContext(params, &settings.lora).plan(true, |it| it.check(&outline))?;
        let mut context = Self::with_params(model, params, None)?;
        context.apply_adapters(settings)?;
        Ok(context)
    }
}

#[doc(hidden)]
impl Generator {
    /// Starts the engine for these settings, or finds it running.
    pub fn shared(
        model: &Arc<Model>,
        settings: &ContextSettings,
        drafter: Option<&DrafterRequest>,
    ) -> Result<Arc<Self>, EngineError> {
        let companions = Companions {
            drafter: drafter.cloned(),
            projector: None,
        };
        Self::on(model, settings, &companions)
    }
}

/// A context whose params are settled, and its adapters.
struct OneContext<'a>(ContextParams, &'a [(PathBuf, f32)]);

impl OneContext<'_> {
    fn plan<T>(&self, is_loaded: bool, step: impl FnOnce(&Planner) -> T) -> T {
        step(&Planner {
            workload: self,
            machine: &Machine::default(),
            is_loaded,
        })
    }
}

impl Workload for OneContext<'_> {
    fn context_params(&self, _: &Model, _: usize) -> Result<ContextParams, EngineError> {
        Ok(self.0)
    }

    fn key(&self, _: &Model) -> String {
        "context".into()
    }

    fn adapters(&self) -> &[(PathBuf, f32)] {
        self.1
    }
}
