//! Builds a generator's context, and refuses models that cannot generate.

use std::sync::Arc;

use super::cache::Cache;
use super::hidden::Blocks;
use super::model_drafter::{DrafterRequest, ModelDrafter};
use super::scheduler::Scheduler;
use crate::engine::native::{
    Context, ContextShape, Model, available_memory, stop_calls_at_exit, sys,
};
use crate::engine::settings::ContextSettings;
use crate::engine::{EngineError, cores};

const MOST_AUTOMATIC_SLOTS: u64 = 8;
/// The rows with logits in one decode: enough for the longest draft.
const LEAST_OUTPUT_ROWS: usize = 65;

pub fn build(
    model: &Arc<Model>,
    settings: &ContextSettings,
    drafter: Option<&DrafterRequest>,
) -> Result<Scheduler, EngineError> {
    if !generates(model) {
        return Err(not_a_generator(model));
    }
    let slots = cores::threads_or(settings.backend.parallel, automatic_slots(model, settings));
    let undo = drafter.map_or(0, |drafter| drafter.n_max);
    let shape = ContextShape {
        tokens: settings.context_size.next_multiple_of(256) * slots,
        batch: settings.batch_size.max(slots).max(undo + 2),
        sequences: slots,
    };
    let output_rows = slots.max(LEAST_OUTPUT_ROWS).min(shape.batch);
    // Each slot has a stream of its own: in a unified cache, every token would attend over the
    // cells of all conversations.
    let mut context = Context::new(model.clone(), settings, shape, |params| {
        params.kv_unified = false;
        params.n_rs_seq = undo as u32;
        params.n_outputs_max = output_rows as u32;
    })?;
    if !context.has_memory() {
        return Err(not_a_generator(model));
    }
    let drafter = drafter.map(|request| ModelDrafter::new(request, &mut context, settings, shape));
    let drafter = drafter.transpose()?;
    let blocks = {
        let _turn = cores::wait_for_turn(&model.health);
        Blocks::probe(&mut context).map_err(|error| match error {
            // A head makes every decode of the model hand over hidden states.
            EngineError::Native(cause) if matches!(drafter, Some(ModelDrafter::Head(_))) => {
                EngineError::Unsupported(format!(
                    "the {} architecture does not give a draft head its hidden states: {cause}",
                    model.architecture()
                ))
            }
            error => error,
        })?
    };
    stop_calls_at_exit();
    let output_rows = output_rows.min(context.batch_limit());
    let cache = Cache::new(context, drafter, slots, settings);
    Ok(Scheduler::new(
        cache,
        blocks,
        output_rows,
        settings.backend.core_policy(),
    ))
}

fn automatic_slots(model: &Model, settings: &ContextSettings) -> usize {
    let on_devices = model.devices.iter().map(|device| device.memory().0 as u64);
    let budget = match model.devices.is_empty() {
        true => available_memory().map_or(u64::MAX, |bytes| bytes / 4),
        false => on_devices.sum::<u64>() / 2,
    };
    let per_slot = model.most_cache_bytes_per_token() * settings.context_size as u64;
    (budget / per_slot.max(1)).clamp(1, MOST_AUTOMATIC_SLOTS) as usize
}

pub fn generates(model: &Model) -> bool {
    let raw = model.as_ptr();
    let is_decoder = unsafe {
        sys::llama_model_has_decoder(raw)
            && !sys::llama_model_has_encoder(raw)
            && !sys::llama_model_is_diffusion(raw)
    };
    let is_causal = model.hyperparameter("attention.causal").as_deref() != Some("false");
    let pools = (model.hyperparameter("pooling_type")).is_some_and(|kind| kind != "0");
    is_decoder && is_causal && !pools
}

fn not_a_generator(model: &Model) -> EngineError {
    EngineError::Unsupported(format!(
        "{} cannot generate text: it is an embedding, encoder or diffusion model ({}); \
         embedding models go in a LlamaCppEmbeddingNode",
        model.path.display(),
        model.architecture()
    ))
}
