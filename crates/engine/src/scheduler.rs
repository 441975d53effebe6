//! Holds the jobs, and runs them a step at a time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::cache::Cache;
use crate::inbox::Message;
use crate::job::Job;
use crate::pacing::Pacing;
use crate::policy::{Agenda, Stepper, Tier};
use crate::step::{Decoder, Faults};
use crate::{Clock, EngineError, Model, ModelInfo, Queue, catch_panic};

/// A system prompt or a history gives way to other processes for this long. The next turn needs it
/// whatever the user says.
const PREFILL_PATIENCE: Duration = Duration::from_secs(2);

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
                load: Arc::default(),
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
                Message::Stop => return false,
            }
        }
        true
    }

    /// Drops the jobs that have ended, and says what the others need.
    pub fn pending(&mut self) -> Pending {
        self.jobs
            .retain(|job| !job.is_done() && !job.progress.is_cancelled());
        // Read first: media that is ready a moment later must not be slept through.
        let awaits_media = self.jobs.iter().any(Job::awaits_media);
        match self.agenda().tier {
            Some(tier) => Pending::Work(priority_of(tier)),
            None if awaits_media => Pending::Media,
            None => Pending::Nothing,
        }
    }

    /// Whether all urgent work is seconds ahead of its listeners, so that other engines may go first.
    pub fn can_wait(&self) -> bool {
        self.agenda().tier == Some(Tier::Buffered)
    }

    /// When background work is to stop giving way to other processes, if ever.
    pub fn patient_until(&self) -> Option<Instant> {
        let agenda = self.agenda();
        let Some(Tier::WorkAhead(index)) = agenda.tier else {
            return None;
        };
        let job = &self.jobs[index];
        let own = (job.only_prefills()).then(|| job.submitted + PREFILL_PATIENCE);
        own.into_iter().chain(agenda.next_due()).min()
    }

    /// Runs the work that [`Self::pending`] named. Background work is aborted once `is_contended`
    /// says that a user waits for another engine.
    pub fn step(&mut self, priority: Priority, is_contended: &dyn Fn() -> bool) {
        self.faults.active_jobs.clear();
        let outcome = catch_panic(|| {
            let agenda = self.agenda();
            // A job may have been promoted or cancelled while the thread waited for the cores.
            if agenda.tier.map(priority_of) != Some(priority) {
                return;
            }
            let decoder = Decoder {
                cache: &mut self.cache,
                jobs: &mut self.jobs,
                faults: &mut self.faults,
                inbox: &self.queue.inbox,
                load: &self.queue.load,
                is_contended,
            };
            Stepper::run(decoder, &mut self.pacing, agenda);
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

    fn agenda(&self) -> Agenda {
        Agenda::new(&self.jobs, &self.cache)
    }
}

fn priority_of(tier: Tier) -> Priority {
    match tier {
        Tier::Due | Tier::Buffered => Priority::Urgent,
        Tier::WorkAhead(_) => Priority::Background,
    }
}
