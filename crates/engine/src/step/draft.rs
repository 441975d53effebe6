//! Gives a generating job a draft to verify in its next decode.

use super::batch::BatchEntry;
use crate::cache::Cache;
use crate::job::Job;
use crate::{DraftCost, MemoryKind, StatePart};

pub fn add_draft(entry: &mut BatchEntry, job: &Job, cache: &mut Cache, is_alone: bool) {
    let Some(reply) = &job.reply else {
        return;
    };
    let (generation, drafting) = (&reply.generation, &reply.generation.drafting);
    let wanted = generation.max_tokens.saturating_sub(job.generated() + 1);
    let room = (cache.info.context_size - job.keys.len()).min(cache.info.output_rows - 1);
    let limit = drafting.n_max.min(wanted).min(room);
    // Unequal drafts would split the batch that the generating jobs share.
    if limit == 0 || (drafting.adaptive && !is_alone) {
        return;
    }
    let (cells, cost, shortest) = (
        job.sequence.cells(),
        DraftCost::of(&cache.info),
        drafting.n_min.max(1),
    );
    let forced = match job.likely_continuation() {
        [] => generation.sampler.forced_tokens(),
        likely => likely.to_vec(),
    };
    let drafter = cache.model.drafter().filter(|_| forced.len() < shortest);
    let drafter = drafter.map(|drafter| {
        let cost = cost.with_drafter(drafter.relative_cost());
        (
            drafter,
            drafting.model_draft_length(limit, &reply.hit_rate, cost),
        )
    });
    let draft = match drafter {
        Some((drafter, length @ 1..)) => drafter.draft(
            entry.slot,
            cells,
            job.sequence.position(entry.cells.start),
            length,
        ),
        _ => drafting.draft(cells, forced, limit, &reply.hit_rate, cost),
    };
    if draft.len() < shortest {
        return;
    }
    if cache.info.memory == MemoryKind::Recurrent && draft.len() > cache.info.undo_limit {
        let Ok(state) = cache.model.read_state(entry.slot, StatePart::Volatile) else {
            return;
        };
        entry.saved_state = Some(state);
    }
    entry.draft = draft;
}
