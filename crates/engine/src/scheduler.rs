//! Decides which jobs run in each step.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crate::cache::Cache;
use crate::inbox::Message;
use crate::job::Job;
use crate::pacing::Pacing;
use crate::step::{Decoder, Faults, prefill};
use crate::{Cell, Clock, EngineError, Finish, MemoryKind, Model, ModelInfo, Queue, catch_panic};

/// A waiting prompt counts as this much shorter each second, so short ones cannot starve it.
const AGEING_TOKENS_PER_SECOND: f64 = 50.0;
/// A system prompt or a history gives way to other processes for this long. The next turn needs it
/// whatever the user says.
const PREFILL_PATIENCE: Duration = Duration::from_secs(2);
/// A reply with up to this many undecoded cells stays among the generating jobs.
const MAX_REPLAYED: usize = 65;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Priority {
    /// A user waits.
    Urgent,
    Background,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pending {
    Work(Priority),
    /// A job can go on once its media is encoded, which sends no message.
    Media,
    Nothing,
}

pub struct Scheduler {
    queue: Queue,
    cache: Cache,
    /// In order of arrival.
    jobs: Vec<Job>,
    faults: Faults,
    pacing: Pacing,
}

impl Scheduler {
    pub fn new(model: Box<dyn Model>, info: ModelInfo, clock: Arc<dyn Clock>) -> Self {
        let info = Arc::new(info);
        Self {
            pacing: Pacing::new(&info),
            cache: Cache::new(model, info.clone(), clock.clone()),
            queue: Queue {
                inbox: Arc::default(),
                info,
                clock,
            },
            jobs: Vec::new(),
            faults: Faults::default(),
        }
    }

    pub fn queue(&self) -> &Queue {
        &self.queue
    }

    /// Takes in what was queued, and waits up to `timeout` if nothing was. False once the engine
    /// is to stop.
    pub fn receive(&mut self, timeout: Option<Duration>) -> bool {
        for message in self.queue.inbox.take(timeout) {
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

    /// Drops the jobs that have ended, and says what the others need.
    pub fn pending(&mut self) -> Pending {
        self.jobs
            .retain(|job| !job.is_done && !job.progress.is_cancelled());
        // Read first: media that is ready a moment later must not be slept through.
        let awaits_media = self.jobs.iter().any(Job::awaits_media);
        let runnable = self.jobs.iter().filter(|job| job.is_runnable());
        match runnable.map(Job::is_urgent).max() {
            Some(true) => Pending::Work(Priority::Urgent),
            Some(false) => Pending::Work(Priority::Background),
            None if awaits_media => Pending::Media,
            None => Pending::Nothing,
        }
    }

    /// When background work is to stop giving way to other processes, if ever.
    pub fn patient_until(&self) -> Option<Instant> {
        let job = &self.jobs[next_in_background(&self.jobs)?];
        job.only_prefills()
            .then(|| job.submitted + PREFILL_PATIENCE)
    }

    /// Runs the work that [`Self::pending`] named. Background work is aborted once `is_contended`
    /// says that a user waits for another engine.
    pub fn step(&mut self, priority: Priority, is_contended: &dyn Fn() -> bool) {
        self.faults.active_jobs.clear();
        let outcome = catch_panic(|| {
            let mut decoder = Decoder {
                cache: &mut self.cache,
                jobs: &mut self.jobs,
                faults: &mut self.faults,
                inbox: &self.queue.inbox,
                is_contended,
            };
            match priority {
                Priority::Urgent => urgent_step(&mut decoder, &mut self.pacing, &*self.queue.clock),
                Priority::Background => {
                    background_step(&mut decoder, &self.pacing, &*self.queue.clock)
                }
            }
        });
        if let Err(cause) = outcome {
            (self.faults).fail_active(
                &mut self.jobs,
                &mut self.cache,
                EngineError::Internal(cause),
            );
        }
        self.faults
            .retry_overflowed(&mut self.jobs, &mut self.cache);
    }
}

/// Decodes one token for each generating job, then a chunk of the prompt nearest to its end.
fn urgent_step(decoder: &mut Decoder, pacing: &mut Pacing, clock: &dyn Clock) {
    let wants_to_run = |job: &Job| job.is_urgent() && job.is_runnable();
    let mut running: Vec<_> = (0..decoder.jobs.len())
        .filter(|&index| wants_to_run(&decoder.jobs[index]))
        .collect();
    running.retain(|&index| assign_slot(decoder, index, wants_to_run));
    let (generating, prefilling): (Vec<_>, Vec<_>) = (running.into_iter())
        .partition(|&index| is_generating(&decoder.jobs[index], decoder.cache));

    if !generating.is_empty() {
        let start = clock.now();
        decoder.decode_step(&generating, prefilling.is_empty() && generating.len() == 1);
        pacing.record_step(clock.now() - start);
    }
    let remaining = |&index: &usize| {
        let job = &decoder.jobs[index];
        let waited = (clock.now() - job.submitted).as_secs_f64();
        decoder.cache.undecoded(job) as i64 - (waited * AGEING_TOKENS_PER_SECOND) as i64
    };
    let Some(index) = prefilling.into_iter().min_by_key(remaining) else {
        return;
    };
    let is_beside_decode = generating.iter().any(|&index| !decoder.jobs[index].is_done);
    let job = &decoder.jobs[index];
    let limit = if is_beside_decode {
        let decoded = job.prompt_length - job.progress.cached.load(Ordering::Relaxed);
        pacing.beside_decode(decoded + decoder.cache.undecoded(job))
    } else {
        pacing.alone
    };
    if let Some((tokens, time)) = prefill(decoder, index, limit, clock) {
        pacing.record_chunk(tokens, time, is_beside_decode);
    }
}

/// The words of a user who is speaking, then histories, then replies.
fn next_in_background(jobs: &[Job]) -> Option<usize> {
    let runnable = (0..jobs.len()).filter(|&index| jobs[index].is_runnable());
    runnable.min_by_key(|&index| (jobs[index].generated(), jobs[index].reply.is_none()))
}

/// One job at a time.
fn background_step(decoder: &mut Decoder, pacing: &Pacing, clock: &dyn Clock) {
    let Some(index) = next_in_background(decoder.jobs) else {
        return;
    };
    if !assign_slot(decoder, index, |_| false) {
        return;
    }
    if is_generating(&decoder.jobs[index], decoder.cache) {
        decoder.decode_step(&[index], true);
    } else {
        prefill(decoder, index, pacing.background, clock);
    }
}

/// Finds the job a slot, taking it from a job that is not `protected` if need be.
fn assign_slot(decoder: &mut Decoder, index: usize, protected: impl Fn(&Job) -> bool) -> bool {
    let Decoder {
        jobs,
        cache,
        faults,
        ..
    } = decoder;
    let job = &jobs[index];
    if job.slot.is_some() {
        return true;
    }
    faults.active_jobs = vec![index];
    let is_free = |slot| {
        !jobs
            .iter()
            .any(|other| other.slot == Some(slot) && protected(other))
    };
    let Some(slot) = cache.choose_slot(job, is_free) else {
        return false;
    };
    if job.only_prefills() && cache.should_skip_prefill(slot, job) {
        jobs[index].finish(Ok(Finish::Stop));
        return false;
    }
    for job in jobs.iter_mut() {
        job.slot.take_if(|it| *it == slot);
    }
    jobs[index].slot = Some(slot);
    cache.claim(slot, &jobs[index]);
    true
}

fn is_generating(job: &Job, cache: &Cache) -> bool {
    // The last token of a cached prompt joins the batch, unless a checkpoint may be due.
    let is_about_to = job.reply.is_some()
        && cache.info.memory == MemoryKind::EveryToken
        && matches!(job.sequence.cells().last(), Some(Cell::Token(_)));
    let limit =
        (job.generated().max(is_about_to.into())).min(MAX_REPLAYED.min(cache.info.output_rows));
    cache.undecoded(job) <= limit && limit > 0
}
