//! A request as the scheduler holds it.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use grammar::Token;

use crate::deadline::Deadline;
use crate::hints::{Landmark, Lookahead};
use crate::progress::MAX_UNREAD;
use crate::scoring::PendingScore;
use crate::{
    AdapterScales, Cell, EngineError, Finish, Generation, Goal, HitRate, JobEvent, JobRequest,
    Media, Owner, Progress, Prompt, Steering,
};

/// The part of a job that generates.
pub struct Reply {
    pub generation: Generation,
    pub hit_rate: HitRate,
    pub top_logprobs: Option<usize>,
    likely_reply: Vec<Token>,
    lookahead: Lookahead,
}

pub struct Job {
    pub owner: Owner,
    /// The prompt, and the reply so far.
    pub sequence: Prompt,
    pub keys: Vec<u64>,
    pub prompt_length: usize,
    pub steering: Option<Arc<Steering>>,
    pub steered_from: usize,
    pub adapters: Option<AdapterScales>,
    /// Lengths that later prompts are likely to come back to.
    pub landmarks: Vec<(usize, Landmark)>,
    pub reply: Option<Reply>,
    pub exports: bool,
    pub score: Option<PendingScore>,
    pub slot: Option<usize>,
    /// The last media that the job had to wait for.
    pub awaited: Option<Arc<dyn Media>>,
    pub submitted: Instant,
    /// What it will take to get its cache back, after it gave up its slot.
    pub resume_time: Duration,
    pub failed_batches: u32,
    /// Names its conversation in the log.
    pub span: tracing::Span,
    pub progress: Arc<Progress>,
    events: Sender<Result<JobEvent, EngineError>>,
}

impl Job {
    pub fn new(
        request: JobRequest,
        score: Option<PendingScore>,
        end_tokens: &[Token],
        submitted: Instant,
        events: Sender<Result<JobEvent, EngineError>>,
    ) -> Self {
        let JobRequest {
            owner,
            prompt,
            steering,
            goal,
            hints,
            scoring: _,
            adapters,
            top_logprobs,
        } = request;
        let exports = matches!(goal, Goal::Export);
        let landmarks = hints.landmarks(&prompt, matches!(goal, Goal::Generate(_)), end_tokens);
        let reply = match goal {
            Goal::Generate(generation) => Some(Reply {
                generation,
                hit_rate: HitRate::default(),
                top_logprobs,
                likely_reply: hints.likely_reply,
                lookahead: Lookahead::new(hints.has_first_clause),
            }),
            Goal::Prefill | Goal::Export => None,
        };
        let steered_from = match &steering {
            Some(steering) if steering.whole_prompt => 0,
            Some(_) if reply.is_some() => prompt.len() - 1,
            _ => usize::MAX,
        };
        let mut keys = prompt.keys(steering.as_deref(), steered_from);
        // No cell is reused unless all before it are, so one key sets the whole sequence apart.
        if let Some((first, adapters)) = keys.first_mut().zip(adapters.as_ref()) {
            *first ^= adapters.key();
        }
        Self {
            owner,
            keys,
            adapters,
            prompt_length: prompt.len(),
            progress: Arc::new(Progress::new(prompt.len())),
            sequence: prompt,
            steering,
            steered_from,
            landmarks,
            reply,
            exports,
            score,
            slot: None,
            awaited: None,
            submitted,
            resume_time: Duration::ZERO,
            failed_batches: 0,
            span: tracing::Span::current(),
            events,
        }
    }

    pub fn is_urgent(&self) -> bool {
        self.progress.is_urgent()
    }

    pub fn is_done(&self) -> bool {
        self.progress.is_done.load(Ordering::SeqCst)
    }

    /// When it must run next. `None` for work ahead.
    pub fn deadline(&self) -> Option<Deadline> {
        if self.progress.is_score_awaited.load(Ordering::SeqCst) {
            return Some(Deadline {
                at: self.submitted,
                has_listener: true,
            });
        }
        let mut deadline = self.progress.deadline()?;
        deadline.at = (deadline.at.checked_sub(self.resume_time)).unwrap_or(self.submitted);
        Some(deadline)
    }

    pub fn adapter_scales(&self) -> Option<&[f32]> {
        self.adapters.as_ref().map(AdapterScales::scales)
    }

    pub fn only_prefills(&self) -> bool {
        self.reply.is_none() && !self.exports && self.score.is_none()
    }

    pub fn awaits_media(&self) -> bool {
        self.awaited
            .as_ref()
            .is_some_and(|media| media.is_encoding())
    }

    pub fn is_runnable(&self) -> bool {
        let has_work = if self.is_urgent() {
            self.progress.unread.load(Ordering::SeqCst) < MAX_UNREAD
        } else {
            !self.progress.is_idle.load(Ordering::SeqCst)
        };
        has_work && !self.is_done() && !self.awaits_media()
    }

    pub fn push_token(&mut self, token: Token, now: Instant) {
        self.resume_time = Duration::ZERO;
        (self.progress).change_deadline(|deadline| deadline.count_unheard_token(now));
        self.sequence.push_tokens(&[token]);
        self.keys
            .push(token as u64 ^ self.steering.as_deref().map_or(0, Steering::key));
        self.send(JobEvent::Token(token));
        if let Some(reply) = self.reply.as_mut().filter(|_| !self.progress.is_urgent()) {
            let ahead = self.progress.ahead.fetch_add(1, Ordering::SeqCst) + 1;
            let has_enough = reply.lookahead.has_enough_after(token, ahead);
            self.progress.is_idle.store(has_enough, Ordering::SeqCst);
        }
    }

    /// What is left of the likely reply, if the real one has followed it so far.
    pub fn likely_continuation(&self) -> &[Token] {
        let generated = &self.sequence.cells()[self.prompt_length..];
        let split = (self.reply.as_ref())
            .and_then(|reply| reply.likely_reply.split_at_checked(generated.len()));
        match split {
            Some((start, rest))
                if (start.iter().map(|&it| Cell::Token(it))).eq(generated.iter().copied()) =>
            {
                rest
            }
            _ => &[],
        }
    }

    pub fn generated(&self) -> usize {
        self.keys.len() - self.prompt_length
    }

    /// The most cells that may come from the cache. Logits are not cached, so a job decodes
    /// each cell whose logits it needs.
    pub fn reusable_length(&self) -> usize {
        let length = self.keys.len() - usize::from(self.reply.is_some());
        (self.score.as_ref()).map_or(length, |score| length.min(score.cell))
    }

    pub fn needs_logits_at(&self, cell: usize) -> bool {
        (self.reply.is_some() && cell + 1 >= self.keys.len())
            || self.score.as_ref().is_some_and(|score| score.cell == cell)
    }

    /// The blocks to tap at a cell.
    pub fn taps_at(&self, cell: usize) -> &[usize] {
        let plan = self
            .reply
            .as_ref()
            .and_then(|it| it.generation.taps.as_ref());
        match (plan, (cell + 1).checked_sub(self.prompt_length)) {
            (Some(plan), Some(index)) if index.is_multiple_of(plan.every) => &plan.blocks,
            _ => &[],
        }
    }

    /// Notes that `cells` of the prompt were decoded while somebody waited.
    pub fn count_as_uncached(&self, cells: usize) {
        if self.generated() == 0 && self.is_urgent() {
            let cached = &self.progress.cached;
            cached.store(
                cached.load(Ordering::Relaxed).saturating_sub(cells),
                Ordering::Relaxed,
            );
        }
    }

    pub fn send(&self, event: JobEvent) {
        self.progress.unread.fetch_add(1, Ordering::SeqCst);
        let _ = self.events.send(Ok(event));
    }

    pub fn finish(&mut self, outcome: Result<Finish, EngineError>) {
        self.progress.is_done.store(true, Ordering::SeqCst);
        match outcome {
            Ok(finish) => self.send(JobEvent::Finished(finish)),
            Err(error) => drop(self.events.send(Err(error))),
        }
        self.score = None;
    }
}
