//! Builds a generator's context, and refuses models that cannot generate.

use std::sync::Arc;

use engine::{EngineError, RowCost};

use super::backend::Backend;
use super::drafter::{DrafterRequest, ModelDrafter};
use crate::{
    Blocks, Context, ContextSettings, ContextShape, Model, available_memory, cores,
    stop_calls_at_exit,
};

const MAX_AUTOMATIC_SLOTS: u64 = 8;
/// The rows with logits in one decode: enough for the longest draft.
const MIN_OUTPUT_ROWS: usize = 65;

pub fn build(
    model: &Arc<Model>,
    settings: &ContextSettings,
    drafter: Option<&DrafterRequest>,
) -> Result<(Backend, engine::ModelInfo), EngineError> {
    if !model.generates() {
        return Err(not_a_generator(model));
    }
    let slots = cores::threads_or(settings.backend.parallel, automatic_slots(model, settings));
    let undo = drafter.map_or(0, |drafter| drafter.n_max);
    let shape = ContextShape {
        tokens: settings.context_size.next_multiple_of(256) * slots,
        batch: settings.batch_size.max(slots).max(undo + 2),
        sequences: slots,
    };
    let output_rows = slots.max(MIN_OUTPUT_ROWS).min(shape.batch);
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
    let info = engine::ModelInfo {
        slots,
        context_size: settings.context_size,
        batch_size: context.batch_limit(),
        output_rows: output_rows.min(context.batch_limit()),
        memory: model.memory_kind(),
        undo_limit: context.recurrent_undo_limit(),
        is_on_cpu: model.devices.is_empty(),
        row_cost: match &model.devices[..] {
            [] if model.kernels.are_ours() => RowCost::OWN_KERNELS,
            [] => RowCost::GGML,
            _ => RowCost::GPU,
        },
        idle_cache_bytes: (settings.backend.idle_cache_mib as usize) << 20,
        end_tokens: model.vocab.end_tokens().to_vec(),
        health: model.health.clone(),
    };
    Ok((
        Backend {
            drafter,
            context,
            blocks,
        },
        info,
    ))
}

fn automatic_slots(model: &Model, settings: &ContextSettings) -> usize {
    let on_devices = model.devices.iter().map(|device| device.memory().0 as u64);
    let budget = if model.devices.is_empty() {
        available_memory().map_or(u64::MAX, |bytes| bytes / 4)
    } else {
        on_devices.sum::<u64>() / 2
    };
    let per_slot = model.max_kv_bytes_per_token() * settings.context_size as u64;
    (budget / per_slot.max(1)).clamp(1, MAX_AUTOMATIC_SLOTS) as usize
}

fn not_a_generator(model: &Model) -> EngineError {
    EngineError::Unsupported(format!(
        "{} cannot generate text: it is an embedding, encoder or diffusion model ({}); \
         embedding models go in a LlamaCppEmbeddingNode",
        model.path.display(),
        model.architecture()
    ))
}
