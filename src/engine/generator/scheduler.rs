//! The engine's thread: decides which jobs run in each step.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Owner;
use super::cache::Cache;
use super::drafting::DraftCost;
use super::hidden::Blocks;
use super::job::{Finish, Job};
use super::pacing::Pacing;
use crate::engine::cores::{self, Urgency};
use crate::engine::native::MemoryKind;
use crate::engine::{EngineError, catch_panic};

/// How often waiting work looks whether other engines, or the projector, are done.
const IDLE_POLL: Duration = Duration::from_millis(5);
/// A waiting prompt counts as this much shorter each second, so short ones cannot starve it.
const AGEING_TOKENS_PER_SECOND: f64 = 50.0;
/// A reply with up to this many undecoded cells stays among the speaking jobs.
const MOST_REPLAYED: usize = 65;

pub enum Message {
    Job(Box<Job>),
    Import {
        owner: Owner,
        keys: Vec<u64>,
        state: Vec<u8>,
    },
    Release(Owner),
    /// Some job's state changed.
    Wake,
    Stop,
}

#[derive(Default)]
pub struct Inbox {
    messages: Mutex<VecDeque<Message>>,
    arrived: Condvar,
    /// The cells that the running background step will leave in its slot.
    background_keys: Mutex<Vec<u64>>,
    preempted: AtomicBool,
    /// Somebody waits for the running background step to end.
    is_hurried: AtomicBool,
}

impl Inbox {
    pub fn send(&self, message: Message) {
        let mut messages = self.messages.lock();
        // A flood of partials must not pile up during a long step.
        messages.retain(|waiting| match waiting {
            Message::Job(job) => !job.progress.is_cancelled(),
            Message::Wake => false,
            _ => true,
        });
        messages.push_back(message);
        self.arrived.notify_one();
    }

    pub fn hurry(&self) {
        self.is_hurried.store(true, Ordering::SeqCst);
    }

    pub fn preempt_unless_useful_to(&self, keys: &[u64]) {
        let background = self.background_keys.lock();
        if !keys.starts_with(&background) {
            self.preempted.store(true, Ordering::Relaxed);
        }
    }

    /// False if a message came too early to preempt the step, which then must not start.
    pub fn begin_background(&self, keys: &[u64]) -> bool {
        let mut background = self.background_keys.lock();
        keys.clone_into(&mut background);
        self.preempted.store(false, Ordering::Relaxed);
        self.messages.lock().is_empty()
    }

    pub fn is_preempted(&self) -> bool {
        self.preempted.load(Ordering::Relaxed)
    }

    fn take(&self, patience: Option<Duration>) -> VecDeque<Message> {
        let mut messages = self.messages.lock();
        match patience {
            _ if !messages.is_empty() => {}
            Some(Duration::ZERO) => {}
            Some(patience) => drop(self.arrived.wait_for(&mut messages, patience)),
            None => self.arrived.wait(&mut messages),
        }
        self.is_hurried.store(false, Ordering::SeqCst);
        std::mem::take(&mut messages)
    }
}

pub struct Scheduler {
    pub cache: Cache,
    pub blocks: Blocks,
    pub inbox: Arc<Inbox>,
    /// In order of arrival.
    pub jobs: Vec<Job>,
    /// The jobs that the running code works on, which a panic is blamed on.
    pub suspects: Vec<usize>,
    /// The jobs whose logits were not numbers in this step.
    pub overflowed: Vec<usize>,
    pub output_rows: usize,
    pub draft_cost: DraftCost,
    pacing: Pacing,
    urgency: Option<Urgency>,
    core_policy: cores::Policy,
}

impl Scheduler {
    pub fn new(
        cache: Cache,
        blocks: Blocks,
        output_rows: usize,
        core_policy: cores::Policy,
    ) -> Self {
        let model = &cache.context.model;
        let can_abort = cache.kind != MemoryKind::Recurrent;
        Self {
            pacing: Pacing::new(
                cache.context.batch_limit(),
                model.devices.is_empty(),
                can_abort,
            ),
            draft_cost: DraftCost::of(model),
            cache,
            blocks,
            inbox: Arc::default(),
            jobs: Vec::new(),
            suspects: Vec::new(),
            overflowed: Vec::new(),
            output_rows,
            urgency: None,
            core_policy,
        }
    }

    pub fn run(mut self) {
        let health = self.cache.context.model.health.clone();
        let inbox = self.inbox.clone();
        let yielding =
            (self.core_policy).in_background(move || !inbox.is_hurried.load(Ordering::SeqCst));
        let mut patience = None;
        while self.receive(patience) && health.check().is_ok() {
            self.jobs
                .retain(|job| !job.is_done && !job.progress.is_cancelled());
            // Read first: media that is ready a moment later must not be slept through.
            let awaits_media = self.jobs.iter().any(Job::awaits_media);
            let is_urgent = self
                .jobs
                .iter()
                .any(|job| job.is_urgent() && job.is_runnable());
            self.urgency = is_urgent.then(|| {
                self.urgency
                    .take()
                    .unwrap_or_else(|| Urgency::claim(&health))
            });
            patience = if !self.jobs.iter().any(Job::is_runnable) {
                awaits_media.then_some(IDLE_POLL)
            } else if !is_urgent && Urgency::is_claimed() {
                Some(IDLE_POLL)
            } else {
                let policy = if is_urgent {
                    &self.core_policy
                } else {
                    &yielding
                };
                let _turn = cores::wait_with_policy(&health, policy.clone());
                self.suspects.clear();
                let step = if is_urgent {
                    Self::urgent_step
                } else {
                    Self::background_step
                };
                if let Err(cause) = catch_panic(|| step(&mut self)) {
                    self.blame_suspects(EngineError::Internal(cause));
                }
                self.recover_from_overflow();
                Some(Duration::ZERO)
            };
        }
    }

    /// False once the engine is to stop.
    fn receive(&mut self, patience: Option<Duration>) -> bool {
        for message in self.inbox.take(patience) {
            match message {
                Message::Job(job) => self.jobs.push(*job),
                Message::Import { owner, keys, state } => self.cache.import(owner, keys, state),
                Message::Release(owner) => self.cache.release(owner),
                Message::Wake => {}
                Message::Stop => return false,
            }
        }
        true
    }

    /// A token for everybody who speaks, then a chunk of the prompt nearest to its first token.
    fn urgent_step(&mut self) {
        let wants_to_run = |job: &Job| job.is_urgent() && job.is_runnable();
        let mut running: Vec<_> = (0..self.jobs.len())
            .filter(|&index| wants_to_run(&self.jobs[index]))
            .collect();
        running.retain(|&index| self.seat(index, wants_to_run));
        let (speaking, prefilling): (Vec<_>, Vec<_>) = running
            .into_iter()
            .partition(|&index| self.is_speaking(index));

        if !speaking.is_empty() {
            let start = Instant::now();
            self.speak(&speaking, prefilling.is_empty() && speaking.len() == 1);
            self.pacing.record_step(start.elapsed());
        }
        let distance = |&index: &usize| {
            let waited = self.jobs[index].submitted.elapsed().as_secs_f64();
            self.undecoded(index) as i64 - (waited * AGEING_TOKENS_PER_SECOND) as i64
        };
        let Some(index) = prefilling.into_iter().min_by_key(distance) else {
            return;
        };
        let job = &self.jobs[index];
        let decoded = job.prompt_length - job.progress.cached.load(Ordering::Relaxed);
        let uncached = decoded + self.undecoded(index);
        if speaking.iter().all(|&index| self.jobs[index].is_done) {
            self.prefill(index, self.pacing.alone);
        } else if let Some((tokens, time)) =
            self.prefill(index, self.pacing.beside_speech(uncached))
        {
            self.pacing.record_chunk_beside_speech(tokens, time);
        }
    }

    /// One job at a time: the words of a user who is speaking, then histories, then drafts.
    fn background_step(&mut self) {
        let runnable = (0..self.jobs.len()).filter(|&index| self.jobs[index].is_runnable());
        let rank = |&index: &usize| {
            (
                self.jobs[index].generated(),
                self.jobs[index].reply.is_none(),
            )
        };
        let Some(index) = runnable.min_by_key(rank) else {
            return;
        };
        if !self.seat(index, |_| false) {
            return;
        }
        match self.is_speaking(index) {
            true => self.speak(&[index], true),
            false => drop(self.prefill(index, self.pacing.background)),
        }
    }

    /// Finds the job a slot, taking it from a job that is not `protected` if need be.
    fn seat(&mut self, index: usize, protected: impl Fn(&Job) -> bool) -> bool {
        let job = &self.jobs[index];
        if job.slot.is_some() {
            return true;
        }
        self.suspects = vec![index];
        let is_free = |slot| {
            !self
                .jobs
                .iter()
                .any(|other| other.slot == Some(slot) && protected(other))
        };
        let Some(slot) = self.cache.choose_slot(job, is_free) else {
            return false;
        };
        if job.reply.is_none() && !job.exports && self.cache.is_needless(slot, job) {
            self.jobs[index].finish(Ok(Finish::Stop));
            return false;
        }
        for (other, job) in self.jobs.iter_mut().enumerate() {
            if other == index || job.slot == Some(slot) {
                job.slot = (other == index).then_some(slot);
            }
        }
        self.cache.claim(slot, &self.jobs[index]);
        true
    }

    pub fn undecoded(&self, index: usize) -> usize {
        let job = &self.jobs[index];
        job.keys.len() - job.slot.map_or(0, |slot| self.cache.keys(slot).len())
    }

    fn is_speaking(&self, index: usize) -> bool {
        let job = &self.jobs[index];
        // The last token of a cached prompt joins the batch, unless a checkpoint may be due.
        let is_about_to = job.reply.is_some()
            && self.cache.kind == MemoryKind::EveryToken
            && job.cells.tokens.last().is_some_and(|&token| token >= 0);
        let most =
            (job.generated().max(is_about_to.into())).min(MOST_REPLAYED.min(self.output_rows));
        self.undecoded(index) <= most && most > 0
    }
}
