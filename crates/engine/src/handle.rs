//! How a conversation follows its job.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};

use grammar::Token;

use crate::health::HEALTH_CHECK_INTERVAL;
use crate::inbox::{Inbox, Message};
use crate::progress::MAX_UNREAD;
use crate::{EngineError, Event, Health, Interrupt, Progress};

/// Dropping it cancels the job.
pub struct JobHandle {
    pub progress: Arc<Progress>,
    pub(crate) events: Receiver<Result<Event, EngineError>>,
    pub(crate) keys: Vec<u64>,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) health: Arc<Health>,
}

impl JobHandle {
    /// Makes a background job one that a user waits for.
    pub fn promote(&self, interrupt: &Interrupt) {
        let _ = self.progress.interrupt.set(interrupt.clone());
        self.inbox.send(Message::Wake);
        self.inbox.preempt_unless_useful_to(&self.keys);
        self.inbox.hurry();
    }

    /// Whether the job has ended, or has done all that it will do in the background.
    pub fn is_idle(&self) -> bool {
        self.progress.is_idle.load(Ordering::SeqCst)
    }

    /// Takes the tokens that a background job has generated. It must not be promoted after that.
    pub fn take_tokens(&self) -> Vec<Token> {
        let token = |event| match event {
            Ok(Event::Token(token)) => Some(token),
            _ => None,
        };
        self.events.try_iter().filter_map(token).collect()
    }

    /// The next event, if it is there already. For callers that drive the scheduler themselves.
    pub fn poll_event(&self) -> Result<Option<Event>, EngineError> {
        (self.events.try_recv().ok().map(|event| self.read(event))).transpose()
    }

    /// Waits for the next event. `None` once the job was interrupted.
    pub fn next_event(&self) -> Result<Option<Event>, EngineError> {
        let mut ready = self
            .events
            .try_recv()
            .map_err(|_| RecvTimeoutError::Timeout);
        loop {
            if self.progress.is_cancelled() {
                return Ok(None);
            }
            match ready {
                Ok(event) => return self.read(event).map(Some),
                Err(RecvTimeoutError::Timeout) => self.health.check()?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(self.health.cause_of(EngineError::job_dropped()));
                }
            }
            ready = self.events.recv_timeout(HEALTH_CHECK_INTERVAL);
        }
    }

    fn read(&self, event: Result<Event, EngineError>) -> Result<Event, EngineError> {
        if self.progress.unread.fetch_sub(1, Ordering::SeqCst) == MAX_UNREAD {
            self.inbox.send(Message::Wake);
        }
        event.map_err(|error| self.health.cause_of(error))
    }
}

impl Drop for JobHandle {
    fn drop(&mut self) {
        self.progress.is_dropped.store(true, Ordering::Relaxed);
        self.inbox.send(Message::Wake);
    }
}
