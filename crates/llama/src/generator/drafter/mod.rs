//! Drafts from a second network: a small model, or a head on the model's hidden states.

mod head;
mod request;
mod small_model;

use engine::{Cell, EngineError, Token};

use crate::{Batch, Context, ContextSettings, ContextShape, sys};
use head::Head;
use request::load;
use small_model::SmallModel;

pub use request::{DrafterKind, DrafterRequest};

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
