//! Inputs that wait for a reply to end, or for the user to finish.

use std::collections::VecDeque;

use crate::nodes::generation::params::Overrides;
use crate::nodes::generation::protocol::{Command, Request};
use crate::nodes::request_id::RequestId;
use crate::nodes::{ErrorCode, NodeError};

const MAX_TASKS: usize = 256;

pub enum Task {
    Command(Command),
    Stateless(Request),
    /// The reply to a result that is in the history already.
    Answer {
        call_id: String,
        overrides: Overrides,
    },
}

/// How much may be done now.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Permit {
    /// A reply that was stopped may yet go on, from the history as it is.
    Read,
    /// The user has the floor.
    Write,
    Speak,
}

impl Task {
    fn needs(&self) -> Permit {
        match self {
            Self::Command(Command::EndOfTurn { .. }) => Permit::Read,
            Self::Command(Command::Speak { .. } | Command::Respond { .. }) => Permit::Speak,
            Self::Command(_) => Permit::Write,
            Self::Stateless(_) | Self::Answer { .. } => Permit::Speak,
        }
    }
}

#[derive(Default)]
pub struct Backlog(VecDeque<(Task, RequestId)>);

impl Backlog {
    pub fn push(&mut self, task: Task) -> Result<(), NodeError> {
        if self.0.len() == MAX_TASKS {
            let message = format!("{MAX_TASKS} commands already wait for a turn to end");
            return Err(ErrorCode::TooLarge.error(message));
        }
        self.0.push_back((task, RequestId::current()));
        Ok(())
    }

    /// The oldest task that the moment allows.
    pub fn next(&mut self, permit: Permit) -> Option<(Task, RequestId)> {
        let index = self.0.iter().position(|(task, _)| task.needs() <= permit)?;
        self.0.remove(index)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The reply to the user will have seen these results.
    pub fn drop_answers(&mut self) {
        self.0
            .retain(|(task, _)| !matches!(task, Task::Answer { .. }));
    }

    pub fn drop_speech(&mut self) {
        self.0.retain(|(task, _)| task.needs() != Permit::Speak);
    }
}
