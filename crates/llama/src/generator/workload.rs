//! The contexts that a generator needs, for planning and for building them.

use std::cell::OnceCell;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use engine::EngineError;

use super::drafter::{self, DrafterKind, DrafterRequest};
use crate::config::ContextSettings;
use crate::ffi::ContextParams;
use crate::memory::{Claim, Part, Usage, Workload};
use crate::model::{Context, ContextShape, Model, context_params};
use crate::projector;

const MAX_AUTOMATIC_SLOTS: usize = 8;
/// The rows with logits in one decode: enough for the longest draft.
const MIN_OUTPUT_ROWS: usize = 65;
/// Copying recurrent state off a device costs several steps, so it keeps this many earlier states.
const DEVICE_UNDO_LIMIT: usize = 4;

/// What runs beside a generator's model.
#[derive(Debug, Clone, Default)]
pub struct Companions {
    pub drafter: Option<DrafterRequest>,
    /// Room is left for it. [`crate::Projector`] loads it.
    pub projector: Option<PathBuf>,
}

impl Companions {
    pub(crate) fn need_mtp_head(&self) -> bool {
        self.drafter
            .as_ref()
            .is_some_and(|it| it.kind == DrafterKind::Mtp)
    }
}

pub struct Generation<'a> {
    pub settings: &'a ContextSettings,
    pub companions: &'a Companions,
    /// Lowered when an allocation fails.
    pub max_automatic_slots: usize,
    /// In place of [`Self::output_rows`].
    pub output_rows: Option<usize>,
    projector: OnceCell<u64>,
}

impl<'a> Generation<'a> {
    pub fn new(settings: &'a ContextSettings, companions: &'a Companions) -> Self {
        Self {
            settings,
            companions,
            max_automatic_slots: MAX_AUTOMATIC_SLOTS,
            output_rows: None,
            projector: OnceCell::new(),
        }
    }

    fn undo_limit(&self, model: &Model) -> usize {
        match &self.companions.drafter {
            Some(drafter) => drafter.n_max,
            None if model.devices.is_empty() => 0,
            None => DEVICE_UNDO_LIMIT,
        }
    }

    pub fn shape(&self, model: &Model, slots: usize) -> ContextShape {
        ContextShape {
            tokens: model
                .usable_context(self.settings.context_size)
                .next_multiple_of(256)
                * slots,
            batch: self
                .settings
                .batch_size
                .max(slots)
                .max(self.undo_limit(model) + 2),
            sequences: slots,
        }
    }

    pub fn output_rows(slots: usize, batch: usize) -> usize {
        slots.max(MIN_OUTPUT_ROWS).min(batch)
    }
}

impl Workload for Generation<'_> {
    fn context_params(&self, model: &Model, slots: usize) -> Result<ContextParams, EngineError> {
        if !model.generates() {
            return Err(not_a_generator(model));
        }
        let shape = self.shape(model, slots);
        let output_rows = self
            .output_rows
            .unwrap_or(Self::output_rows(slots, shape.batch));
        // Each slot has a stream of its own: in a unified cache, every token would attend over the
        // cells of all conversations.
        Ok(context_params(model, self.settings, shape)
            .with_undo_limit(self.undo_limit(model))
            .with_output_rows(output_rows))
    }

    fn key(&self, model: &Model) -> String {
        let drafter = self.companions.drafter.as_ref().map(DrafterRequest::key);
        format!(
            "generator {} {drafter:?}",
            model.usable(self.settings).key()
        )
    }

    fn adapters(&self) -> &[(PathBuf, f32)] {
        &self.settings.lora
    }

    fn slots(&self) -> RangeInclusive<usize> {
        match self.settings.backend.parallel {
            Some(count @ 1..) => count as usize..=count as usize,
            _ => 1..=self.max_automatic_slots,
        }
    }

    fn idle_cache_bytes(&self) -> Option<u64> {
        Some(u64::from(self.settings.backend.idle_cache_mib) << 20)
    }

    fn add_companions(
        &self,
        context: &Context,
        slots: usize,
        usage: &mut Usage,
    ) -> Result<(), EngineError> {
        let model = &context.model;
        if let Some(request) = &self.companions.drafter {
            let outline = drafter::outline(request, model)?;
            let drafter = drafter::new_context(
                request,
                outline,
                context,
                self.settings,
                self.shape(model, slots),
            )?;
            for item in Usage::of(&drafter)?.0 {
                // A head in the model's own file is among its weights.
                if item.part != Part::Weights || request.path.is_some() {
                    usage.add(item.place, Part::Drafter, item.claim, item.bytes);
                }
            }
        }
        if let Some(path) = &self.companions.projector {
            let bytes = *self
                .projector
                .get_or_init(|| projector::peak_bytes(model, path, &self.settings.backend));
            usage.add(
                projector::device_for(model),
                Part::Projector,
                Claim::Soft,
                bytes,
            );
        }
        Ok(())
    }
}

pub fn not_a_generator(model: &Model) -> EngineError {
    EngineError::Unsupported(format!(
        "{} cannot generate text: it is an embedding, encoder or diffusion model ({}); \
         embedding models go in a LlamaCppEmbeddingNode",
        model.path.display(),
        model.architecture()
    ))
}
