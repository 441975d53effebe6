//! Drafts from a second network: a small model, or a head on the model's hidden states.

mod head;
mod request;
mod small_model;

use std::sync::Arc;

use engine::{Cell, EngineError, Token};

use crate::config::ContextSettings;
use crate::ffi::Batch;
use crate::model::{Context, ContextShape, Model};
use head::Head;
use small_model::SmallModel;

pub use request::{DrafterKind, DrafterRequest, load, new_context, outline};

pub enum ModelDrafter {
    SmallModel(SmallModel),
    Head(Head),
}

impl ModelDrafter {
    pub fn new(
        request: &DrafterRequest,
        model: Arc<Model>,
        target: &mut Context,
        settings: &ContextSettings,
        shape: ContextShape,
    ) -> Result<Self, EngineError> {
        let context = new_context(request, model, target, settings, shape)?;
        Ok(match request.kind {
            DrafterKind::Draft => Self::SmallModel(SmallModel::new(
                context,
                request,
                &target.model,
                settings,
                shape,
            )),
            DrafterKind::Mtp | DrafterKind::Eagle3 => {
                Self::Head(Head::new(context, request, target, shape)?)
            }
        })
    }

    /// Zeroes what was computed from the target's hidden states.
    pub fn erase(&mut self) {
        if let Self::Head(head) = self {
            head.erase();
        }
    }

    /// To be called after each decode of the target, before the next.
    pub fn observe(&mut self, batch: &Batch) {
        if let Self::Head(head) = self {
            head.observe(batch);
        }
    }

    pub fn forget_from(&mut self, slot: usize, position: usize) {
        if let Self::Head(head) = self {
            head.forget_from(slot, position);
        }
    }
}

impl engine::Drafter for ModelDrafter {
    fn relative_cost(&self) -> f32 {
        match self {
            Self::SmallModel(model) => model.relative_cost,
            Self::Head(_) => 0.0,
        }
    }

    fn prefill(&mut self, slot: usize, cells: &[Cell]) -> bool {
        match self {
            Self::SmallModel(model) => model.prefill(slot, cells),
            Self::Head(_) => true,
        }
    }

    fn draft(&mut self, slot: usize, cells: &[Cell], position: usize, limit: usize) -> Vec<Token> {
        match (self, cells.last()) {
            (Self::SmallModel(model), _) => model.draft(slot, cells, limit),
            (Self::Head(head), Some(&Cell::Token(last))) => head.draft(slot, last, position, limit),
            (Self::Head(_), _) => Vec::new(),
        }
    }

    fn accepted(&mut self, slot: usize, count: usize) {
        if let Self::Head(head) = self {
            head.accepted(slot, count);
        }
    }

    fn read_state(&mut self, slot: usize) -> Vec<u8> {
        match self {
            Self::SmallModel(model) => model.read_state(slot),
            Self::Head(head) => head.read_state(slot),
        }
    }

    fn write_state(&mut self, slot: usize, state: &[u8]) {
        match self {
            Self::SmallModel(model) => model.write_state(slot, state),
            Self::Head(head) => head.write_state(slot, state),
        }
    }
}
