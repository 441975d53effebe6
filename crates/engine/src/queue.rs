//! The side of the engine that conversations call, from any thread.

use std::sync::Arc;
use std::sync::mpsc::channel;

use crate::inbox::{Inbox, Message};
use crate::job::Job;
use crate::scoring::PendingScore;
use crate::{
    Cell, Clock, EngineError, Goal, Interrupt, JobHandle, JobRequest, Load, ModelInfo, Owner,
};

#[derive(Clone)]
pub struct Queue {
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) info: Arc<ModelInfo>,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) load: Arc<Load>,
}

impl Queue {
    pub fn info(&self) -> &ModelInfo {
        &self.info
    }

    pub fn load(&self) -> &Arc<Load> {
        &self.load
    }

    /// With no `interrupt` nobody waits for the job yet: it runs in idle time only, until
    /// [`JobHandle::promote`].
    pub fn enqueue(
        &self,
        mut request: JobRequest,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, EngineError> {
        self.check(&request)?;
        let (sender, events) = channel();
        let (pending, score) = request.scoring.take().map(PendingScore::new).unzip();
        let job = Job::new(
            request,
            pending,
            &self.info.end_tokens,
            self.clock.now(),
            sender,
        );
        let handle = JobHandle {
            progress: job.progress.clone(),
            events,
            score,
            keys: job.keys.clone(),
            inbox: self.inbox.clone(),
            health: self.info.health.clone(),
            clock: self.clock.clone(),
            load: self.load.clone(),
        };
        if let Some(interrupt) = interrupt {
            handle.start_waiting(interrupt);
        }
        (job.sequence.media()).for_each(|media| media.demand().add(&job.progress));
        self.inbox.send(Message::Job(Box::new(job)));
        if let Some(interrupt) = interrupt {
            handle.promote(interrupt);
        }
        Ok(handle)
    }

    fn check(&self, request: &JobRequest) -> Result<(), EngineError> {
        self.info.health.check()?;
        let generates = matches!(request.goal, Goal::Generate(_));
        let (tokens, limit) = (
            request.prompt.len(),
            self.info.context_size - usize::from(generates),
        );
        let is_token = |cell| matches!(request.prompt.cells().get(cell), Some(Cell::Token(_)));
        if (request.scoring.as_ref()).is_some_and(|scoring| !is_token(scoring.cell)) {
            return Err(EngineError::Unsupported(
                "the cell to score is not a token of the prompt".into(),
            ));
        }
        match request.prompt.cells().last() {
            _ if tokens > limit => Err(EngineError::TooLong { tokens, limit }),
            None => Err(EngineError::Unsupported("the prompt has no tokens".into())),
            Some(Cell::Media) if generates => Err(EngineError::Unsupported(
                "the prompt ends in an image or a clip, after which the model cannot go on; put \
                 text after it, or use a chat template that does"
                    .into(),
            )),
            Some(_) => Ok(()),
        }
    }

    /// Offers a cache from [`Goal::Export`] to the owner's next job.
    pub fn import(&self, owner: Owner, keys: Vec<u64>, state: Vec<u8>) {
        self.inbox.send(Message::Import { owner, keys, state });
    }

    /// Lets the owner's cache go whenever its room is needed.
    pub fn release(&self, owner: Owner) {
        self.inbox.send(Message::Release(owner));
    }

    /// Makes [`crate::Scheduler::receive`] give false.
    pub fn stop(&self) {
        self.inbox.send(Message::Stop);
        self.inbox.hurry();
    }

    /// Whether somebody waits for the running background step to end.
    pub fn is_hurried(&self) -> bool {
        self.inbox.is_hurried()
    }
}
