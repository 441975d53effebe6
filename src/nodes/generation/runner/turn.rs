//! A running turn: its tokens become frames, and what was emitted goes into the session.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use chat::History;
use engine::{EngineError, Finish, JobEvent};
use llama::Vocab;

use super::starter::{Started, TurnKind, overloaded};
use crate::nodes::frames::Output;
use crate::nodes::generation::history::{Exchange, Session};
use crate::nodes::generation::params::GenerationParams;
use crate::nodes::generation::protocol::{FinishReason, TurnEnd};
use crate::nodes::generation::reply::{Emitted, Emitter, Headway, Playback, emit_logprobs};
use crate::nodes::stats::Served;
use crate::nodes::{ErrorCode, NodeError};

const QUEUE_POLL: Duration = Duration::from_millis(2);

pub struct Turn {
    started: Started,
    emitter: Emitter,
    /// What [`Self::wait`] received.
    awaited: Option<Result<JobEvent, EngineError>>,
    finish: Option<Result<Finish, NodeError>>,
    tokens: usize,
    first_token: Option<Instant>,
    max_wait: Option<Duration>,
}

pub struct Ended {
    /// Whether it went into the history.
    pub is_committed: bool,
    pub is_from_user: bool,
    pub was_interrupted: bool,
    /// It was cut short, and has made no call.
    pub can_go_on: bool,
    pub has_spoken: bool,
    /// An error if the turn failed.
    pub stats: Result<TurnEnd, NodeError>,
    /// `None` if the engine never began it.
    pub served: Option<Served>,
    /// When its listener will have heard it.
    pub playback_end: Option<Instant>,
}

impl Turn {
    /// Its listener has `unheard` speech of the reply before to get through.
    pub fn new(started: Started, params: &GenerationParams, unheard: Duration) -> Self {
        // A tool has run by now, so its result must not be turned away.
        let max_wait = params
            .max_wait()
            .filter(|_| started.kind != TurnKind::ToolResult);
        let playback = Playback::new(params, started.began + unheard);
        if playback.is_some() {
            (started.job).add_speech(max_wait.map_or(unheard, |it| unheard.min(it / 2)));
        }
        Self {
            emitter: Emitter::new(params, &started.prompt, playback),
            max_wait,
            started,
            awaited: None,
            finish: None,
            tokens: 0,
            first_token: None,
        }
    }

    /// Emits what has been generated so far, and never waits for more. True once nothing more will come.
    pub fn hand_over(&mut self, vocab: &Vocab, output: &mut Output) -> bool {
        while !self.is_over(output) {
            // Part of a first clause may be drafted, but a turn that is refused must have said nothing.
            if let Some(limit) = self.must_begin_by() {
                self.finish = (self.max_wait.filter(|_| Instant::now() >= limit))
                    .map(|it| Err(overloaded(it)));
                return self.finish.is_some();
            }
            let ready = self
                .awaited
                .take()
                .or_else(|| self.started.job.try_recv().transpose());
            let Some(event) = ready else {
                return false;
            };
            let taken = event
                .map_err(NodeError::from)
                .and_then(|event| self.take(event, vocab, output));
            self.finish = taken.transpose();
        }
        true
    }

    /// The conversation up to this reply. `None` for a stateless request.
    pub fn history(&self) -> Option<&History> {
        self.started.prompt.history.as_ref()
    }

    pub fn history_mut(&mut self) -> Option<&mut History> {
        self.started.prompt.history.as_mut()
    }

    /// Until there is more to hand over, or the turn is interrupted or has waited too long.
    pub fn wait(&mut self) {
        if self.must_begin_by().is_some() {
            std::thread::sleep(QUEUE_POLL);
        } else if self.awaited.is_none() {
            self.awaited = self.started.job.recv().transpose();
        }
    }

    /// `None` once it has begun, or failed.
    fn must_begin_by(&self) -> Option<Instant> {
        let job = &self.started.job;
        let is_waiting = job.progress.queue_time().is_none() && !job.is_idle();
        Some(self.started.queued + self.max_wait.filter(|_| is_waiting)?)
    }

    /// Ends it where it stands.
    pub fn stop(self, session: &mut Session, output: &mut Output) -> Ended {
        let Self {
            started, finish, ..
        } = self;
        let is_cut_short = finish.is_none() && !self.emitter.is_over();
        let emitted = self
            .emitter
            .finish(!matches!(finish, Some(Ok(Finish::Stop))), output);
        if matches!(finish, Some(Ok(Finish::Length)))
            && let Some(error) = truncation(&emitted, self.tokens)
        {
            output.error(&error);
        }
        let stats = (finish.unwrap_or(Ok(Finish::Stop)))
            .map(|finish| stats(&started, finish, &emitted, self.tokens, self.first_token));
        let was_interrupted = output.interrupt.is_raised();
        let progress = &started.job.progress;
        let served = progress.queue_time().map(|queue_time| Served {
            queue_time,
            first_token: self.first_token.map(|it| it - started.began),
            prompt_tokens: started.prompt.cells.len(),
            cached_tokens: progress.cached.load(Ordering::Relaxed),
            completion_tokens: self.tokens,
            ran_dry: (emitted.playback.as_ref()).is_some_and(|it| {
                it.has_run_dry() || (is_cut_short && it.is_dry_at(Instant::now()))
            }),
        });
        let playback = emitted.playback.as_ref().filter(|_| !was_interrupted);
        let playback_end = playback.map(|it| it.ends_at(Instant::now()));
        let Emitted {
            mut message,
            dropped_calls,
            ..
        } = emitted;
        if started.kind == TurnKind::Continuation {
            message.content.insert_str(0, &started.prompt.continued);
        }
        let has_acted =
            !dropped_calls.is_empty() || message.tool_calls.iter().any(|call| call.name != "say");
        let has_spoken = !message.content.is_empty() || !message.tool_calls.is_empty();
        // A turn that came to nothing leaves the conversation as it was.
        let has_happened = match started.kind {
            _ if has_acted || stats.is_err() => has_acted,
            TurnKind::Regeneration | TurnKind::Instructions => has_spoken || !was_interrupted,
            _ => true,
        };
        let is_committed = has_happened && started.prompt.history.is_some();
        match started.prompt.history {
            Some(history) if has_happened => session.commit(Exchange {
                history,
                reply: message,
                dropped_calls,
                rules: started.prompt.rules,
                overrides: started.overrides,
            }),
            Some(_) => session.discard_reply(),
            None => {}
        }
        Ended {
            is_committed,
            is_from_user: started.kind == TurnKind::User,
            was_interrupted,
            can_go_on: is_cut_short && !has_acted && started.kind != TurnKind::Stateless,
            has_spoken,
            stats,
            served,
            playback_end,
        }
    }

    fn is_over(&self, output: &Output) -> bool {
        self.finish.is_some() || self.emitter.is_over() || output.interrupt.is_raised()
    }

    fn take(
        &mut self,
        event: JobEvent,
        vocab: &Vocab,
        output: &mut Output,
    ) -> Result<Option<Finish>, NodeError> {
        match event {
            JobEvent::Token(token) => {
                self.tokens += 1;
                self.first_token.get_or_insert_with(Instant::now);
                match self.emitter.push_token(token, vocab, output)? {
                    Some(Headway::Speech(time)) => self.started.job.add_speech(time),
                    Some(Headway::Silence) => self.started.job.make_due(),
                    None => {}
                }
            }
            JobEvent::Tap {
                block,
                index,
                values,
            } => {
                self.emitter
                    .push_tap((block, index), values, self.started.began, output);
            }
            JobEvent::Logprobs(logprobs) => emit_logprobs(logprobs, vocab, output)?,
            JobEvent::Finished(finish) => return Ok(Some(finish)),
            _ => {}
        }
        Ok(None)
    }
}

/// For a reply that ran into its limit. Text that merely ends early is no error.
fn truncation(emitted: &Emitted, tokens: usize) -> Option<NodeError> {
    let is_empty = emitted.message.content.is_empty() && emitted.message.tool_calls.is_empty();
    let (place, remedy) = match tokens {
        _ if emitted.has_lost_call => ("in the middle of a call", ""),
        1.. if is_empty => ("before it had said anything", ", or set `reasoning_budget`"),
        _ => return None,
    };
    Some(ErrorCode::Truncated.error(format!(
        "the reply reached its limit of {tokens} tokens {place}; raise `max_tokens`{remedy}"
    )))
}

fn stats(
    started: &Started,
    finish: Finish,
    emitted: &Emitted,
    tokens: usize,
    first_token: Option<Instant>,
) -> TurnEnd {
    let (progress, first_token) = (
        &started.job.progress,
        first_token.unwrap_or_else(Instant::now),
    );
    let count = |counter: &AtomicUsize| counter.load(Ordering::Relaxed);
    TurnEnd {
        finish_reason: match finish {
            Finish::Length if !emitted.awaits_result => FinishReason::Length,
            _ if emitted.has_called => FinishReason::ToolCalls,
            _ => FinishReason::Stop,
        },
        prompt_tokens: started.prompt.cells.len(),
        cached_tokens: count(&progress.cached),
        completion_tokens: tokens,
        ahead_tokens: count(&progress.ahead),
        queue_ms: progress.queue_time().unwrap_or_default().as_secs_f64() * 1000.0,
        ttft_ms: (first_token - started.began).as_secs_f64() * 1000.0,
        tokens_per_second: match tokens {
            0 | 1 => 0.0,
            _ => (tokens - 1) as f64 / first_token.elapsed().as_secs_f64(),
        },
        draft_tokens: count(&progress.drafted),
        draft_accepted: count(&progress.accepted),
    }
}
