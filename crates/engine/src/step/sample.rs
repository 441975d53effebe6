//! Turns the logits of a decode into a job's next tokens.

use std::sync::atomic::Ordering;

use grammar::Token;

use super::batch::BatchEntry;
use crate::cache::Cache;
use crate::job::Job;
use crate::{EngineError, Finish, JobEvent, Logprobs, Tap};

/// A logit was NaN or infinitely high.
pub struct Overflow;

enum Next {
    Token(Token),
    Finished(Finish),
}

/// Samples after the job's last cell, and on through its draft for as long as that is right.
pub fn continue_reply(
    entry: &BatchEntry,
    job: &mut Job,
    cache: &mut Cache,
    taps: &mut Vec<Tap>,
) -> Result<(), Overflow> {
    let last_row = entry.first_row + entry.cells.len() - 1;
    let mut accepted = 0;
    let finish = loop {
        if cache
            .model
            .logits(last_row + accepted)
            .is_ok_and(has_overflowed)
        {
            return Err(Overflow);
        }
        match next_token(job, cache, last_row + accepted, taps) {
            Ok(Next::Token(token)) if entry.draft.get(accepted) == Some(&token) => accepted += 1,
            Ok(Next::Token(_)) => break None,
            Ok(Next::Finished(finish)) => break Some(Ok(finish)),
            Err(error) => break Some(Err(error)),
        }
    };

    job.progress
        .drafted
        .fetch_add(entry.draft.len(), Ordering::Relaxed);
    job.progress.accepted.fetch_add(accepted, Ordering::Relaxed);
    if let Some(reply) = &mut job.reply {
        reply.hit_rate.record(entry.draft.len(), accepted);
    }
    if let Some(finish) = finish {
        job.finish(finish);
    }
    if !entry.draft.is_empty() {
        keep_accepted(entry, job, cache, accepted);
    }
    Ok(())
}

fn keep_accepted(entry: &BatchEntry, job: &Job, cache: &mut Cache, accepted: usize) {
    if let Some(drafter) = cache.model.drafter() {
        drafter.accepted(entry.slot, accepted);
    }
    cache.extend(entry.slot, job, entry.cells.end..entry.cells.end + accepted);
    if accepted < entry.draft.len() && !cache.drop_unrecorded(entry.slot) {
        cache.restore(
            entry.slot,
            job,
            entry.cells.start,
            entry.saved_state.as_deref(),
        );
    }
}

/// Sends the taps of the job's last cell, which is in `row`, and then the token after it.
fn next_token(
    job: &mut Job,
    cache: &mut Cache,
    row: usize,
    taps: &mut Vec<Tap>,
) -> Result<Next, EngineError> {
    let (index, length) = (job.generated(), job.keys.len());
    for Tap { block, values, .. } in taps.extract_if(.., |tap| tap.row == row) {
        job.send(JobEvent::Tap {
            block,
            index,
            values,
        });
    }
    let Some(reply) = &mut job.reply else {
        return Ok(Next::Finished(Finish::Stop));
    };
    let generation = &mut reply.generation;
    let room = (generation.max_tokens - index).min(cache.info.context_size - length);
    if room == 0 {
        return Ok(Next::Finished(Finish::Length));
    }
    let token = generation.sampler.sample(cache.model.logits(row)?)?;
    let Some(token) = token.filter(|token| !cache.info.end_tokens.contains(token)) else {
        return Ok(Next::Finished(Finish::Stop));
    };
    if let Some(count) = reply.top_logprobs {
        let logprobs = Logprobs::of(token, cache.model.logits(row)?, count);
        job.send(JobEvent::Logprobs(logprobs));
    }
    job.push_token(token, cache.now());
    // The last token is decoded only if a tap needs it.
    if room == 1 && job.taps_at(length).is_empty() {
        return Ok(Next::Finished(Finish::Length));
    }
    Ok(Next::Token(token))
}

fn has_overflowed(logits: &[f32]) -> bool {
    // Without an early exit, this vectorizes.
    !logits
        .iter()
        .fold(true, |fine, &logit| fine & (logit < f32::INFINITY))
}
