//! Drafts from a second network: a small model, or a head on the model's hidden states.
//!
//! The model checks every drafted token, so a failure here costs speed and never fails a turn.

mod head;
mod small_model;

use std::path::PathBuf;
use std::sync::Arc;

use super::setup::generates;
use crate::engine::native::{
    Batch, Context, ContextShape, Model, ModelRequest, Token, guarded, sys,
};
use crate::engine::settings::ContextSettings;
use crate::engine::{EngineError, shared};
use head::Head;
use small_model::SmallModel;

unsafe extern "C" {
    fn llama_plugin_vocabularies_match(
        target: *const sys::llama_model,
        draft: *const sys::llama_model,
    ) -> bool;
}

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
    pub(super) fn key(&self) -> String {
        let file = self.path.as_deref().map(shared::file_key);
        format!("{:?}", (self.kind, file, self.n_max, self.p_min))
    }
}

pub enum ModelDrafter {
    SmallModel(SmallModel),
    Head(Head),
}

impl ModelDrafter {
    /// The result must be dropped before `target`.
    pub fn new(
        request: &DrafterRequest,
        target: &mut Context,
        settings: &ContextSettings,
        shape: ContextShape,
    ) -> Result<Self, EngineError> {
        let model = load(request, &target.model, settings)?;
        let settings = ContextSettings {
            lora: Vec::new(),
            ..settings.clone()
        };
        let context = Context::new(model, &settings, shape, |params| {
            params.kv_unified = false;
            // A drafter keeps no checkpoints, so it must be able to go back to any position.
            params.swa_full = true;
            params.n_outputs_max = shape.sequences as u32;
            params.ctx_other = target.as_ptr();
            if request.kind == DrafterKind::Mtp {
                params.ctx_type = sys::LLAMA_CONTEXT_TYPE_MTP;
            }
        })?;
        Ok(match request.kind {
            DrafterKind::Draft => Self::SmallModel(SmallModel::new(
                context,
                request,
                &target.model,
                &settings,
                shape,
            )),
            DrafterKind::Mtp | DrafterKind::Eagle3 => {
                Self::Head(Head::new(context, request, target, shape)?)
            }
        })
    }

    /// What drafting a token costs, in decode steps of the target. Nothing weighs it for a head.
    pub fn relative_cost(&self) -> f32 {
        match self {
            Self::SmallModel(model) => model.relative_cost,
            Self::Head(_) => 0.0,
        }
    }

    /// Reads a little more of a prompt that will be drafted from. True once nothing is left.
    pub fn read_ahead(&mut self, slot: usize, tokens: &[Token]) -> bool {
        match self {
            Self::SmallModel(model) => model.read_ahead(slot, tokens),
            Self::Head(_) => true,
        }
    }

    /// Zeroes what was computed from the target's hidden states.
    pub fn scrub(&mut self) {
        if let Self::Head(head) = self {
            head.scrub();
        }
    }

    /// To be called after each decode of the target, before the next.
    pub fn observe(&mut self, batch: &Batch) {
        if let Self::Head(head) = self {
            head.observe(batch);
        }
    }

    /// Up to `most` tokens that may follow `tokens`, whose last is at `position` and not decoded.
    pub fn draft(
        &mut self,
        slot: usize,
        tokens: &[Token],
        position: usize,
        most: usize,
    ) -> Vec<Token> {
        match (self, tokens.last()) {
            (Self::SmallModel(model), _) => model.draft(slot, tokens, most),
            (Self::Head(head), Some(&last)) => head.draft(slot, last, position, most),
            (Self::Head(_), None) => Vec::new(),
        }
    }

    pub fn accepted(&mut self, slot: usize, count: usize) {
        if let Self::Head(head) = self {
            head.accepted(slot, count);
        }
    }

    pub fn forget_from(&mut self, slot: usize, position: usize) {
        if let Self::Head(head) = self {
            head.forget_from(slot, position);
        }
    }

    /// Empty if there is nothing to keep.
    pub fn read_state(&mut self, slot: usize) -> Vec<u8> {
        match self {
            Self::SmallModel(model) => model.read_state(slot),
            Self::Head(head) => head.read_state(slot),
        }
    }

    pub fn write_state(&mut self, slot: usize, state: &[u8]) {
        match self {
            Self::SmallModel(model) => model.write_state(slot, state),
            Self::Head(head) => head.write_state(slot, state),
        }
    }
}

/// The drafter's weights, if they are of the requested kind and fit the target.
fn load(
    request: &DrafterRequest,
    target: &Arc<Model>,
    settings: &ContextSettings,
) -> Result<Arc<Model>, EngineError> {
    let model = match (&request.path, request.kind) {
        (Some(path), kind) => Model::shared(&ModelRequest {
            path,
            backend: &settings.backend,
            context_tokens: settings.context_size as u32,
            with_mtp_head: kind == DrafterKind::Mtp,
        })?,
        (None, DrafterKind::Mtp) => target.clone(),
        (None, _) => {
            let cause = "this kind of drafting needs speculative.draft_model_path";
            return Err(EngineError::Unsupported(cause.into()));
        }
    };
    let is_eagle3 = model.architecture() == "eagle3";
    let (raw, raw_target) = (model.as_ptr().cast_const(), target.as_ptr().cast_const());
    let fault = match request.kind {
        DrafterKind::Eagle3 if !is_eagle3 => "it is not an EAGLE-3 head",
        DrafterKind::Draft | DrafterKind::Mtp if is_eagle3 => {
            "it is an EAGLE-3 head; set speculative.kind to eagle3"
        }
        DrafterKind::Mtp if unsafe { sys::llama_model_n_layer_nextn(raw) } <= 0 => {
            "it has no MTP head"
        }
        // Gemma 4's heads have an architecture of their own, named after the model's.
        DrafterKind::Mtp if !model.architecture().starts_with(&target.architecture()) => {
            "it is for another architecture"
        }
        DrafterKind::Draft if !generates(&model) => "it cannot generate text",
        // llama.cpp would read past the end of the target's hidden states.
        DrafterKind::Eagle3
            if model.hyperparameter("target_hidden_size")
                != Some(target.hidden_size().to_string()) =>
        {
            "it was trained for a model of another hidden size"
        }
        DrafterKind::Draft
            if !unsafe { guarded!(llama_plugin_vocabularies_match(raw_target, raw)) }? =>
        {
            "its vocabulary differs from the model's"
        }
        _ => return Ok(model),
    };
    Err(cannot_draft(&model, fault))
}

fn cannot_draft(model: &Model, cause: impl std::fmt::Display) -> EngineError {
    EngineError::Unsupported(format!(
        "cannot draft with {}: {cause}",
        model.path.display()
    ))
}
