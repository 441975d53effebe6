//! Builds a generator's contexts to their plan.

use std::sync::Arc;

use engine::{EngineError, RowCost};

use super::backend::Backend;
use super::drafter::{self, ModelDrafter};
use super::workload::{Generation, not_a_generator};
use crate::memory::{self, MemoryPlan, Part, Planner, Workload, is_shortage};
use crate::model::{Blocks, Context, Model};
use crate::os::exit::stop_calls_at_exit;

/// How many bytes of weights a decode reads in the time that one byte of state is copied out.
const CPU_COPY_SLOWDOWN: f32 = 6.0;
const DEVICE_COPY_SLOWDOWN: f32 = 200.0;

struct Allocated {
    drafter: Option<ModelDrafter>,
    context: Context,
    plan: MemoryPlan,
}

pub fn build(
    model: &Arc<Model>,
    work: Generation,
) -> Result<(Backend, engine::ModelInfo, MemoryPlan), EngineError> {
    let context_size = work.settings.context_size;
    let mut allocated = allocate(model, work)?;
    let blocks = {
        let _lease = model.lease_cores();
        Blocks::probe(&mut allocated.context).map_err(|error| match error {
            // A head makes every decode of the model hand over hidden states.
            EngineError::Native(cause)
                if matches!(allocated.drafter, Some(ModelDrafter::Head(_))) =>
            {
                EngineError::Unsupported(format!(
                    "the {} architecture does not give a draft head its hidden states: {cause}",
                    model.architecture()
                ))
            }
            error => error,
        })?
    };
    stop_calls_at_exit();
    let Allocated {
        drafter,
        context,
        plan,
    } = allocated;
    let info = describe(&context, &plan, context_size);
    Ok((
        Backend {
            drafter,
            context,
            blocks,
        },
        info,
        plan,
    ))
}

/// The context alone, for callers that decode by themselves.
pub fn bare_context(model: &Arc<Model>, work: Generation) -> Result<Context, EngineError> {
    Ok(allocate(model, work)?.context)
}

/// Tries again with fewer slots if a device has less room than it reported.
fn allocate(model: &Arc<Model>, mut work: Generation) -> Result<Allocated, EngineError> {
    let request = work.companions.drafter.as_ref();
    let drafter_model = request.map(|it| drafter::load(it, model)).transpose()?;
    let _alone = memory::allocate_alone();
    loop {
        let plan = Planner::plan_for_loaded(model, &work)?;
        let slots = plan.parallel.unwrap_or(1);
        match allocate_to(plan, model, drafter_model.clone(), &work) {
            Err(error) if is_shortage(&error) && slots > *work.slots().start() => {
                tracing::warn!("{error}; trying again with fewer than {slots} slots");
                work.max_automatic_slots = slots / 2;
            }
            result => return result,
        }
    }
}

fn allocate_to(
    mut plan: MemoryPlan,
    model: &Arc<Model>,
    drafter_model: Option<Arc<Model>>,
    work: &Generation,
) -> Result<Allocated, EngineError> {
    let slots = plan.parallel.unwrap_or(1);
    let mut context =
        Context::with_params(model.clone(), work.context_params(model, slots)?, None)?;
    if !context.has_memory() {
        return Err(not_a_generator(model));
    }
    context.apply_adapters(work.settings)?;
    plan.note_allocation(&context)?;
    let drafter =
        (work.companions.drafter.as_ref().zip(drafter_model)).map(|(request, weights)| {
            ModelDrafter::new(
                request,
                weights,
                &mut context,
                work.settings,
                work.shape(model, slots),
            )
        });
    Ok(Allocated {
        drafter: drafter.transpose()?,
        context,
        plan,
    })
}

fn describe(context: &Context, plan: &MemoryPlan, context_size: usize) -> engine::ModelInfo {
    let (model, slots) = (&context.model, plan.parallel.unwrap_or(1));
    let (is_on_cpu, undo_limit) = (model.devices.is_empty(), context.recurrent_undo_limit());
    let bytes = |part| plan.usage.everywhere(part) as usize;
    let state = bytes(Part::RecurrentState) / (slots * (undo_limit + 1));
    let slowdown = if is_on_cpu {
        CPU_COPY_SLOWDOWN
    } else {
        DEVICE_COPY_SLOWDOWN
    };
    engine::ModelInfo {
        slots,
        context_size,
        batch_size: context.batch_limit(),
        output_rows: Generation::output_rows(slots, context.batch_limit()),
        memory: model.memory_kind(),
        undo_limit,
        state_copy_cost: slowdown * state as f32 / bytes(Part::Weights) as f32,
        is_on_cpu,
        row_cost: match &model.devices[..] {
            [] if model.kernels.are_ours() && model.spec.packs() => RowCost::OWN_KERNELS,
            [] => RowCost::GGML,
            _ => RowCost::GPU,
        },
        idle_cache_bytes: bytes(Part::ParkedConversations),
        checkpoint_bytes: bytes(Part::Checkpoints),
        end_tokens: model.vocab.end_tokens().to_vec(),
        health: model.health.clone(),
    }
}
