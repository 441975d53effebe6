//! Which drafter is asked for, and whether its weights fit the model.

use std::path::PathBuf;
use std::sync::Arc;

use engine::EngineError;

use crate::config::ContextSettings;
use crate::model::{Context, ContextShape, Model, ModelSpec, context_params};
use crate::shared;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DrafterKind {
    Draft,
    Mtp,
    Eagle3,
}

#[derive(Debug, Clone)]
pub struct DrafterRequest {
    pub kind: DrafterKind,
    /// Without it, MTP uses the model's own head, which must have been loaded.
    pub path: Option<PathBuf>,
    pub n_max: usize,
    pub p_min: f32,
}

impl DrafterRequest {
    /// Equal for requests that can share an engine.
    pub(crate) fn key(&self) -> String {
        let file = self.path.as_deref().map(shared::file_key);
        format!("{:?}", (self.kind, file, self.n_max, self.p_min))
    }
}

/// The drafter's weights, if they are of the requested kind and fit the target.
pub fn load(request: &DrafterRequest, target: &Arc<Model>) -> Result<Arc<Model>, EngineError> {
    let model = checked(request, target, |spec| {
        Model::find_or_load(&spec, || Ok(spec.clone()))
    })?;
    if request.kind == DrafterKind::Draft && !target.raw.shares_vocabulary_with(&model.raw)? {
        return Err(cannot_draft(
            &model,
            "its vocabulary differs from the model's",
        ));
    }
    Ok(model)
}

pub fn outline(request: &DrafterRequest, target: &Arc<Model>) -> Result<Arc<Model>, EngineError> {
    checked(request, target, Model::outline)
}

pub fn new_context(
    request: &DrafterRequest,
    model: Arc<Model>,
    target: &Context,
    settings: &ContextSettings,
    shape: ContextShape,
) -> Result<Context, EngineError> {
    // A drafter keeps no checkpoints, so it must be able to go back to any position.
    let mut params = context_params(&model, settings, shape)
        .with_whole_windows()
        .with_output_rows(shape.sequences);
    if request.kind == DrafterKind::Mtp {
        params = params.for_mtp_head();
    }
    Context::with_params(model, params, Some(target))
}

fn checked(
    request: &DrafterRequest,
    target: &Arc<Model>,
    open: impl FnOnce(ModelSpec) -> Result<Arc<Model>, EngineError>,
) -> Result<Arc<Model>, EngineError> {
    let model = match (&request.path, request.kind) {
        (Some(path), kind) => open(target.spec.for_drafter(path, kind == DrafterKind::Mtp)?)?,
        (None, DrafterKind::Mtp) => target.clone(),
        (None, _) => {
            let cause = "this kind of drafting needs speculative.draft_model_path";
            return Err(EngineError::Unsupported(cause.into()));
        }
    };
    let is_eagle3 = model.architecture() == "eagle3";
    let fault = match request.kind {
        DrafterKind::Eagle3 if !is_eagle3 => "it is not an EAGLE-3 head",
        DrafterKind::Draft | DrafterKind::Mtp if is_eagle3 => {
            "it is an EAGLE-3 head; set speculative.kind to eagle3"
        }
        DrafterKind::Mtp if model.raw.mtp_layers() <= 0 => "it has no MTP head",
        // Gemma 4's heads have an architecture of their own, named after the model's.
        DrafterKind::Mtp if !model.architecture().starts_with(&target.architecture()) => {
            "it is for another architecture"
        }
        DrafterKind::Draft if !model.generates() => "it cannot generate text",
        // llama.cpp would read past the end of the target's hidden states.
        DrafterKind::Eagle3
            if model.hyperparameter("target_hidden_size")
                != Some(target.hidden_size().to_string()) =>
        {
            "it was trained for a model of another hidden size"
        }
        _ => return Ok(model),
    };
    Err(cannot_draft(&model, fault))
}

pub fn cannot_draft(model: &Model, cause: impl std::fmt::Display) -> EngineError {
    EngineError::Unsupported(format!(
        "cannot draft with {}: {cause}",
        model.path.display()
    ))
}
