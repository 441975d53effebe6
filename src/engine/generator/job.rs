//! A unit of work for the scheduler, and the handle through which a node follows it.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::cache::Landmark;
use super::drafting::TrackRecord;
use super::hints::{Hints, Lookahead};
use super::sampler::Sampler;
use super::scheduler::{Inbox, Message};
use super::{Drafting, Owner, Prompt, Sampling, Steering, TapPlan};
use crate::engine::native::{Health, Model, Token};
use crate::engine::projector::{Consumer, MediaChunk};
use crate::engine::{EngineError, Interrupt};
use grammar::Grammar;

/// A job that somebody waits for pauses while this many of its events are unread.
const MOST_UNREAD: usize = 64;
const HEALTH_CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub struct Request {
    pub owner: Owner,
    pub prompt: Prompt,
    /// The length of the start that other prompts are likely to share.
    pub shared_prefix: usize,
    pub steering: Option<Arc<Steering>>,
    pub goal: Goal,
}

pub enum Goal {
    /// Have the prompt in the cache.
    Prefill,
    /// Prefill, and send [`Event::Exported`].
    Export,
    Generate(Box<Generation>),
}

pub struct Generation {
    pub sampling: Sampling,
    pub grammar: Option<Grammar>,
    pub max_tokens: usize,
    pub taps: Option<TapPlan>,
    pub drafting: Drafting,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finish {
    Stop,
    Length,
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

#[derive(Default)]
pub struct Progress {
    /// Prompt tokens that this job did not have to decode.
    pub cached: AtomicUsize,
    pub drafted: AtomicUsize,
    pub accepted: AtomicUsize,
    /// Tokens of the reply that were ready before anybody waited for them.
    pub(crate) ahead: AtomicUsize,
    unread: AtomicUsize,
    abandoned: AtomicBool,
    /// The job has ended, or has done all that it may do before somebody waits for it.
    is_resting: AtomicBool,
    /// Set once somebody waits for the job.
    interrupt: OnceLock<Interrupt>,
}

impl Progress {
    pub(super) fn is_cancelled(&self) -> bool {
        self.abandoned.load(Ordering::Relaxed)
            || self.interrupt.get().is_some_and(Interrupt::is_raised)
    }
}

impl Consumer for Progress {
    fn is_cancelled(&self) -> bool {
        Self::is_cancelled(self)
    }

    fn is_urgent(&self) -> bool {
        self.interrupt.get().is_some()
    }
}

/// The part of a job that generates.
pub(super) struct Reply {
    pub sampler: Sampler,
    pub max_tokens: usize,
    pub taps: Option<TapPlan>,
    pub drafting: Drafting,
    pub record: TrackRecord,
    pub likely_reply: Vec<Token>,
    pub lookahead: Lookahead,
}

pub(super) struct Job {
    pub owner: Owner,
    /// The prompt, and the reply so far.
    pub cells: Prompt,
    pub keys: Vec<u64>,
    pub prompt_length: usize,
    pub steering: Option<Arc<Steering>>,
    pub steered_from: usize,
    /// Lengths that later prompts are likely to come back to.
    pub landmarks: Vec<(usize, Landmark)>,
    pub reply: Option<Reply>,
    pub exports: bool,
    pub slot: Option<usize>,
    /// The last media that the job had to wait for.
    pub awaited: Option<Arc<MediaChunk>>,
    pub submitted: Instant,
    pub failed_batches: u32,
    pub is_done: bool,
    pub progress: Arc<Progress>,
    events: Sender<Result<Event, EngineError>>,
}

pub(super) fn create(
    request: Request,
    hints: Hints,
    interrupt: Option<&Interrupt>,
    model: &Arc<Model>,
    inbox: &Arc<Inbox>,
) -> Result<(Job, JobHandle), EngineError> {
    let tokens = &request.prompt.tokens;
    let length = tokens.len();
    let exports = matches!(request.goal, Goal::Export);
    let generates = matches!(request.goal, Goal::Generate(_));
    let landmarks = hints.landmarks(tokens, request.shared_prefix, generates, &model.vocab);
    let reply = match request.goal {
        Goal::Generate(generation) => Some(Reply {
            sampler: Sampler::new(
                model,
                &generation.sampling,
                generation.grammar.as_ref(),
                tokens,
                length + generation.max_tokens,
            )?,
            max_tokens: generation.max_tokens,
            taps: generation.taps,
            drafting: generation.drafting,
            record: TrackRecord::default(),
            likely_reply: hints.likely_reply,
            lookahead: Lookahead::new(hints.has_first_clause),
        }),
        Goal::Prefill | Goal::Export => None,
    };
    let steered_from = match &request.steering {
        Some(steering) if steering.whole_prompt => 0,
        Some(_) if reply.is_some() => length - 1,
        _ => usize::MAX,
    };

    let progress = Arc::new(Progress {
        cached: length.into(),
        ..Progress::default()
    });
    if let Some(interrupt) = interrupt {
        let _ = progress.interrupt.set(interrupt.clone());
    }
    let consumer: Arc<dyn Consumer> = progress.clone();
    (request.prompt.chunks()).for_each(|chunk| chunk.add_consumer(&consumer));
    let keys = request
        .prompt
        .keys(request.steering.as_deref(), steered_from);
    let (sender, events) = channel();
    let handle = JobHandle {
        progress: progress.clone(),
        events,
        keys: keys.clone(),
        inbox: inbox.clone(),
        health: model.health.clone(),
    };
    let job = Job {
        owner: request.owner,
        cells: request.prompt,
        keys,
        prompt_length: length,
        steering: request.steering,
        steered_from,
        landmarks,
        reply,
        exports,
        slot: None,
        awaited: None,
        submitted: Instant::now(),
        failed_batches: 0,
        is_done: false,
        progress,
        events: sender,
    };
    Ok((job, handle))
}

impl Job {
    pub fn is_urgent(&self) -> bool {
        self.progress.is_urgent()
    }

    pub fn awaits_media(&self) -> bool {
        self.awaited
            .as_ref()
            .is_some_and(|chunk| chunk.is_encoding())
    }

    pub fn is_runnable(&self) -> bool {
        let has_work = if self.is_urgent() {
            self.progress.unread.load(Ordering::SeqCst) < MOST_UNREAD
        } else {
            !self.progress.is_resting.load(Ordering::SeqCst)
        };
        has_work && !self.awaits_media()
    }

    pub fn push_token(&mut self, token: Token) {
        self.cells.tokens.push(token);
        self.keys.push(self.key_of(token));
        self.send(Event::Token(token));
        if let Some(reply) = self.reply.as_mut().filter(|_| !self.progress.is_urgent()) {
            self.progress.ahead.fetch_add(1, Ordering::Relaxed);
            let has_enough = reply.lookahead.has_enough_after(token);
            self.progress.is_resting.store(has_enough, Ordering::SeqCst);
        }
    }

    /// What is left of the likely reply, if the real one has followed it so far.
    pub fn likely_continuation(&self) -> &[Token] {
        let generated = &self.cells.tokens[self.prompt_length..];
        (self.reply.as_ref())
            .and_then(|reply| reply.likely_reply.strip_prefix(generated))
            .unwrap_or_default()
    }

    pub fn generated(&self) -> usize {
        self.keys.len() - self.prompt_length
    }

    /// The most cells that may come from the cache. Logits are not cached, so a job that
    /// generates decodes its last cell itself.
    pub fn reusable_length(&self) -> usize {
        self.keys.len() - usize::from(self.reply.is_some())
    }

    fn key_of(&self, generated: Token) -> u64 {
        generated as u64 ^ self.steering.as_ref().map_or(0, |steering| steering.id)
    }

    /// The blocks to tap at a cell.
    pub fn taps_at(&self, cell: usize) -> &[usize] {
        let index = (cell + 1).checked_sub(self.prompt_length);
        match (&self.reply, index) {
            (
                Some(Reply {
                    taps: Some(plan), ..
                }),
                Some(index),
            ) if index.is_multiple_of(plan.every) => &plan.blocks,
            _ => &[],
        }
    }

    pub fn send(&self, event: Event) {
        self.progress.unread.fetch_add(1, Ordering::SeqCst);
        let _ = self.events.send(Ok(event));
    }

    pub fn finish(&mut self, outcome: Result<Finish, EngineError>) {
        match outcome {
            Ok(finish) => self.send(Event::Finished(finish)),
            Err(error) => drop(self.events.send(Err(error))),
        }
        self.is_done = true;
        self.progress.is_resting.store(true, Ordering::SeqCst);
    }
}

/// Dropping it cancels the job.
pub struct JobHandle {
    pub progress: Arc<Progress>,
    events: Receiver<Result<Event, EngineError>>,
    keys: Vec<u64>,
    inbox: Arc<Inbox>,
    health: Arc<Health>,
}

impl JobHandle {
    /// Makes a background job one that a user waits for.
    pub fn promote(&self, interrupt: &Interrupt) {
        let _ = self.progress.interrupt.set(interrupt.clone());
        self.preempt_background();
    }

    pub(super) fn preempt_background(&self) {
        self.inbox.send(Message::Wake);
        self.inbox.preempt_unless_useful_to(&self.keys);
        self.inbox.hurry();
    }

    /// Whether a background job has done all that it will do.
    pub(crate) fn is_resting(&self) -> bool {
        self.progress.is_resting.load(Ordering::SeqCst)
    }

    /// Takes the tokens that a background job has generated, which spoils it for promotion.
    pub(crate) fn take_tokens(&self) -> Vec<Token> {
        let token = |event| match event {
            Ok(Event::Token(token)) => Some(token),
            _ => None,
        };
        self.events.try_iter().filter_map(token).collect()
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
                Ok(event) => {
                    if self.progress.unread.fetch_sub(1, Ordering::SeqCst) == MOST_UNREAD {
                        self.inbox.send(Message::Wake);
                    }
                    return event.map(Some);
                }
                Err(RecvTimeoutError::Timeout) => self.health.check()?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(EngineError::Internal("the engine dropped the job".into()));
                }
            }
            ready = self.events.recv_timeout(HEALTH_CHECK_INTERVAL);
        }
    }
}

impl Drop for JobHandle {
    fn drop(&mut self) {
        self.progress.abandoned.store(true, Ordering::Relaxed);
        self.inbox.send(Message::Wake);
    }
}
