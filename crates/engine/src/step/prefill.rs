//! Brings a job's prompt into its slot, a chunk at a time.

use std::sync::Arc;
use std::time::Duration;

use super::batch::BatchEntry;
use super::decode::Decoder;
use crate::cache::Cache;
use crate::hints::Landmark;
use crate::job::Job;
use crate::{EngineError, Finish, HiddenWork, JobEvent, Media, StatePart};

/// A shorter chunk costs nearly as much as one of this length.
const MIN_SAVED_CHUNK: usize = 12;

/// Decodes up to `limit` cells of a job's prompt. Gives their count and time, if they were text.
pub fn prefill(decoder: &mut Decoder, index: usize, limit: usize) -> Option<(usize, Duration)> {
    decoder.faults.active_jobs = vec![index];
    let slot = decoder.jobs[index].slot?;
    let _span = decoder.jobs[index].span.clone().entered();
    next_chunk(decoder, index, slot, limit).unwrap_or_else(|error| {
        decoder.fail_active(error);
        None
    })
}

fn next_chunk(
    decoder: &mut Decoder,
    index: usize,
    slot: usize,
    limit: usize,
) -> Result<Option<(usize, Duration)>, EngineError> {
    let (job, cache) = (&mut decoder.jobs[index], &mut *decoder.cache);
    job.progress.begin(cache.now());
    // Another job may have computed more of this prompt meanwhile.
    cache.reuse_prefix(slot, job);
    cache.checkpoint_if_due(slot, job)?;

    let start = cache.length(slot);
    let text_end = match job.sequence.next_media(start) {
        _ if start == job.keys.len() => return finish(job, cache, slot).map(|()| None),
        Some((at, media)) if at == start => {
            return decode_media(job, cache, slot, media).map(|()| None);
        }
        Some((at, _)) => at,
        None => job.keys.len(),
    };
    let end = (text_end.min(start + limit)).min(next_stop(job, cache, slot).unwrap_or(usize::MAX));
    let end = match &job.score {
        Some(score) if cache.info.output_rows < 2 => end.min(score.cell + 1),
        _ => end,
    };
    let began = cache.now();
    decoder.decode(vec![BatchEntry::new(index, slot, start..end)])?;
    let time = decoder.cache.now() - began;
    if decoder.cache.length(slot) == end {
        decoder.cache.prices.prefill.record(end - start, time);
    }
    // At once, since the job may be cancelled before its next step.
    decoder
        .cache
        .checkpoint_if_due(slot, &decoder.jobs[index])?;
    Ok(Some((end - start, time)))
}

/// The first landmark ahead at which a chunk should end.
fn next_stop(job: &Job, cache: &Cache, slot: usize) -> Option<usize> {
    let start = cache.length(slot);
    let is_stop = |&&(at, landmark): &&(usize, Landmark)| {
        // A turn that revises what follows the landmark then need not abort the chunk.
        let is_worth_saving = !job.is_urgent() && at - start >= MIN_SAVED_CHUNK;
        // No revision can come for a turn that is final.
        let is_useful = !job.is_urgent() || landmark != Landmark::Settled;
        is_worth_saving || (is_useful && cache.wants_checkpoint(slot, job, (at, landmark)))
    };
    let ahead = job.landmarks.iter().filter(|(at, _)| *at > start);
    ahead.filter(is_stop).map(|(at, _)| *at).min()
}

fn finish(job: &mut Job, cache: &mut Cache, slot: usize) -> Result<(), EngineError> {
    if job.exports {
        let state = cache.model.read_state(slot, StatePart::Whole)?;
        let keys = job.keys.clone();
        job.send(JobEvent::Exported { keys, state });
    }
    // Idle time is left, so a draft model may as well read the prompt too.
    let drafter = cache.model.drafter().filter(|_| !job.is_urgent());
    if drafter.is_none_or(|drafter| drafter.prefill(slot, job.sequence.cells())) {
        job.finish(Ok(Finish::Stop));
    }
    Ok(())
}

fn decode_media(
    job: &mut Job,
    cache: &mut Cache,
    slot: usize,
    media: Arc<dyn Media>,
) -> Result<(), EngineError> {
    if !media.is_ready() {
        media.clone().start_encoding(cache.info.batch_size)?;
        job.awaited = Some(media);
        return Ok(());
    }
    let mut hidden = HiddenWork::default();
    let steering = job
        .steering
        .clone()
        .filter(|steering| steering.whole_prompt);
    hidden
        .steered
        .extend(steering.map(|steering| (0..usize::MAX, steering)));
    let start = cache.length(slot);
    cache.model.scale_adapters(job.adapter_scales())?;
    cache
        .model
        .decode_media(&*media, slot, job.sequence.position(start), &mut hidden)?;
    job.count_as_uncached(media.cells());
    cache.extend(slot, job, start..start + media.cells());
    Ok(())
}
