//! Released types that programs build or match in full, so that they cannot grow. They convert to
//! and from [`JobRequest`] and [`JobEvent`], which can.

use std::sync::Arc;

use crate::{
    EngineError, Finish, Goal, Hints, Interrupt, JobEvent, JobHandle, JobRequest, Owner, Prompt,
    Queue, Steering, Token,
};

pub struct Request {
    pub owner: Owner,
    pub prompt: Prompt,
    pub steering: Option<Arc<Steering>>,
    pub goal: Goal,
    pub hints: Hints,
}

impl From<Request> for JobRequest {
    fn from(old: Request) -> Self {
        Self {
            steering: old.steering,
            hints: old.hints,
            ..Self::new(old.owner, old.prompt, old.goal)
        }
    }
}

pub enum Event {
    Token(Token),
    /// The state of the `index`th token of the reply; 0 is the prompt's last.
    Tap {
        block: usize,
        index: usize,
        values: Vec<f32>,
    },
    Exported {
        keys: Vec<u64>,
        state: Vec<u8>,
    },
    Finished(Finish),
}

impl Event {
    /// `None` for what the release did not have.
    fn of(event: JobEvent) -> Option<Self> {
        Some(match event {
            JobEvent::Token(token) => Self::Token(token),
            JobEvent::Tap {
                block,
                index,
                values,
            } => Self::Tap {
                block,
                index,
                values,
            },
            JobEvent::Exported { keys, state } => Self::Exported { keys, state },
            JobEvent::Finished(finish) => Self::Finished(finish),
            JobEvent::Logprobs(_) => return None,
        })
    }

    fn next(
        mut next: impl FnMut() -> Result<Option<JobEvent>, EngineError>,
    ) -> Result<Option<Self>, EngineError> {
        while let Some(event) = next()? {
            if let Some(event) = Self::of(event) {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }
}

#[doc(hidden)]
impl Queue {
    pub fn submit(
        &self,
        request: Request,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, EngineError> {
        self.enqueue(request.into(), interrupt)
    }
}

#[doc(hidden)]
impl JobHandle {
    pub fn next_event(&self) -> Result<Option<Event>, EngineError> {
        Event::next(|| self.recv())
    }

    pub fn poll_event(&self) -> Result<Option<Event>, EngineError> {
        Event::next(|| self.take_ready())
    }
}
