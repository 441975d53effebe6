//! A model or a context for callers that decode by themselves, with no engine.

use std::path::Path;
use std::sync::Arc;

use engine::EngineError;

use crate::context_params::context_params;
use crate::plan::{Machine, OneContext, Planner};
use crate::spec::ModelSpec;
use crate::{
    BackendSettings, Context, ContextSettings, ContextShape, DEFAULT_RPC_TIMEOUT, Kernels, Model,
    memory, sys,
};

pub struct ModelRequest<'a> {
    pub path: &'a Path,
    pub backend: &'a BackendSettings,
    /// The cache that automatic offload leaves room for.
    pub context_tokens: u32,
    pub with_mtp_head: bool,
}

impl Model {
    /// Loads the model, or finds it loaded.
    pub fn shared(request: &ModelRequest) -> Result<Arc<Self>, EngineError> {
        Self::shared_with(request, Kernels::Auto)
    }

    /// As [`Self::shared`]. The kernels decide the weights' layout, so they belong to a model.
    pub fn shared_with(request: &ModelRequest, kernels: Kernels) -> Result<Arc<Self>, EngineError> {
        let spec = ModelSpec::new(
            request.path,
            request.backend,
            kernels,
            DEFAULT_RPC_TIMEOUT,
            request.with_mtp_head,
        )?;
        Self::find_or_load(&spec, || {
            if spec.placement.devices.is_empty() {
                return Ok(spec.clone());
            }
            let params = sys::llama_context_params {
                n_ctx: request.context_tokens,
                swa_full: false,
                // SAFETY: the call has no preconditions.
                ..unsafe { sys::llama_context_default_params() }
            };
            let workload = &OneContext {
                params,
                adapters: &[],
            };
            let planner = Planner {
                workload,
                machine: &Machine::default(),
                is_loaded: false,
            };
            // A draft head cannot be measured without its model.
            Ok(planner
                .place(&spec, 1.0)
                .map_or_else(|_| spec.clone(), |outline| outline.spec.clone()))
        })
    }
}

impl Context {
    /// `adjust` has the last word on the params.
    pub fn new(
        model: Arc<Model>,
        settings: &ContextSettings,
        shape: ContextShape,
        adjust: impl FnOnce(&mut sys::llama_context_params),
    ) -> Result<Self, EngineError> {
        let mut params = context_params(&model, settings, shape);
        adjust(&mut params);
        let _alone = memory::allocate_alone();
        let workload = &OneContext {
            params,
            adapters: &settings.lora,
        };
        let planner = Planner {
            workload,
            machine: &Machine::default(),
            is_loaded: true,
        };
        planner.check(&Model::outline(model.spec.clone())?)?;
        let mut context = Self::with_params(model, params)?;
        context.apply_adapters(settings)?;
        Ok(context)
    }
}
