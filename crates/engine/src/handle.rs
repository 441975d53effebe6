//! How a conversation follows its job.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use grammar::Token;

use crate::health::HEALTH_CHECK_INTERVAL;
use crate::inbox::Inbox;
use crate::progress::MAX_UNREAD;
use crate::{Clock, EngineError, Health, Interrupt, JobEvent, Load, Progress};

/// Dropping it cancels the job.
pub struct JobHandle {
    pub progress: Arc<Progress>,
    pub(crate) events: Receiver<Result<JobEvent, EngineError>>,
    pub(crate) score: Option<Receiver<f32>>,
    pub(crate) keys: Vec<u64>,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) health: Arc<Health>,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) load: Arc<Load>,
}

impl JobHandle {
    /// Makes a background job one that a user waits for.
    pub fn promote(&self, interrupt: &Interrupt) {
        self.start_waiting(interrupt);
        self.hurry();
    }

    pub(crate) fn start_waiting(&self, interrupt: &Interrupt) {
        if self.progress.wait_from(self.clock.now(), interrupt) {
            self.load.add(&self.progress);
        }
    }

    /// Somebody listens to the reply, and has this much more to hear. While the listener has
    /// enough, the job gives way to others. Without a call, all of the reply is due at once.
    pub fn add_speech(&self, speech: Duration) {
        self.progress.change_deadline(|deadline| {
            deadline.has_listener = true;
            if !speech.is_zero() {
                deadline.postpone(speech, self.clock.now());
            }
        });
    }

    /// What comes next cannot wait for the listener, as with a call or reasoning.
    pub fn make_due(&self) {
        let now = self.clock.now();
        (self.progress).change_deadline(|deadline| deadline.at = deadline.at.min(now));
        self.inbox.wake();
        self.inbox.hurry();
    }

    /// Takes the result of the request's [`crate::Scoring`], if it is there already.
    pub fn try_score(&self) -> Option<f32> {
        self.score.as_ref()?.try_recv().ok()
    }

    /// Takes that result. Until it is there, a background job runs as if a user waited for it.
    /// `None` if `interrupt` is raised first, or the job ends without one.
    pub fn score(&self, interrupt: &Interrupt) -> Option<f32> {
        self.score_until(interrupt, None)
    }

    /// As [`Self::score`], but also `None` once it is `limit`.
    pub fn score_until(&self, interrupt: &Interrupt, limit: Option<Instant>) -> Option<f32> {
        let receiver = self.score.as_ref()?;
        if let Some(score) = self.try_score() {
            return Some(score);
        }
        self.progress.is_score_awaited.store(true, Ordering::SeqCst);
        self.hurry();
        let score = loop {
            let left = limit.map_or(Duration::MAX, |it| {
                it.saturating_duration_since(Instant::now())
            });
            match receiver.recv_timeout(left.min(HEALTH_CHECK_INTERVAL)) {
                Err(RecvTimeoutError::Timeout)
                    if !left.is_zero() && !interrupt.is_raised() && self.health.check().is_ok() => {
                }
                received => break received.ok(),
            }
        };
        self.progress
            .is_score_awaited
            .store(false, Ordering::SeqCst);
        score
    }

    fn hurry(&self) {
        self.inbox.wake();
        self.inbox.preempt_unless_useful_to(&self.keys);
        self.inbox.hurry();
    }

    /// Whether the job has ended, or has done all that it will do in the background.
    pub fn is_idle(&self) -> bool {
        self.progress.is_idle.load(Ordering::SeqCst) || self.progress.is_done.load(Ordering::SeqCst)
    }

    /// Takes the tokens that a background job has generated. It must not be promoted after that.
    pub fn take_tokens(&self) -> Vec<Token> {
        let token = |event| match event {
            Ok(JobEvent::Token(token)) => Some(token),
            _ => None,
        };
        self.events.try_iter().filter_map(token).collect()
    }

    /// The next event, if it is there already and the job was not interrupted.
    pub fn try_recv(&self) -> Result<Option<JobEvent>, EngineError> {
        self.settle(self.events.recv_timeout(Duration::ZERO))
    }

    /// Waits for the next event. `None` once the job was interrupted.
    pub fn recv(&self) -> Result<Option<JobEvent>, EngineError> {
        let mut event = self.try_recv()?;
        while event.is_none() && !self.progress.is_cancelled() {
            event = self.settle(self.events.recv_timeout(HEALTH_CHECK_INTERVAL))?;
        }
        Ok(event)
    }

    /// Whatever became of the job since.
    pub(crate) fn take_ready(&self) -> Result<Option<JobEvent>, EngineError> {
        (self.events.try_recv().ok().map(|event| self.read(event))).transpose()
    }

    fn settle(
        &self,
        received: Result<Result<JobEvent, EngineError>, RecvTimeoutError>,
    ) -> Result<Option<JobEvent>, EngineError> {
        match received {
            _ if self.progress.is_cancelled() => Ok(None),
            Ok(event) => self.read(event).map(Some),
            Err(RecvTimeoutError::Timeout) => self.health.check().map(|()| None),
            Err(RecvTimeoutError::Disconnected) => {
                Err(self.health.cause_of(EngineError::job_dropped()))
            }
        }
    }

    fn read(&self, event: Result<JobEvent, EngineError>) -> Result<JobEvent, EngineError> {
        if self.progress.unread.fetch_sub(1, Ordering::SeqCst) == MAX_UNREAD {
            self.inbox.wake();
        }
        event.map_err(|error| self.health.cause_of(error))
    }
}

impl Drop for JobHandle {
    fn drop(&mut self) {
        self.progress.is_dropped.store(true, Ordering::Relaxed);
        self.inbox.wake();
    }
}
