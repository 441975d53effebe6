//! Takes a reply from its start to its sentinel, or to where it is stopped.

use chat::History;
use engine::Interrupt;
use serde_json::Value;

use crate::nodes::NodeError;
use crate::nodes::frames::{Frame, Output};
use crate::nodes::generation::history::Session;
use crate::nodes::generation::params::{GenerationParams, Overrides, SpeechText, take_unsupported};
use crate::nodes::generation::protocol::Outgoing;
use crate::nodes::generation::reply::{plain_speech, speak};
use crate::nodes::generation::runner::{Cue, Runner};
use crate::nodes::generation::speech::Listener;
use crate::nodes::request_id::RequestId;

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// The call lasts until the reply's end.
    InCall,
    /// Later calls hand over what has been generated.
    Background,
}

/// A reply that was stopped.
struct Stopped {
    /// As it was before `heard`.
    history: History,
    can_go_on: bool,
    /// Whether the history ends in it.
    is_kept: bool,
    cue: Option<(Cue, Overrides)>,
}

pub struct Replier {
    pub params: GenerationParams,
    pub session: Session,
    pub listener: Listener,
    pub runner: Runner,
    /// For the next turns, and for the running one.
    pub steering_report: Option<Value>,
    turn_report: Option<Value>,
    /// What the running reply answers, if the history does not tell.
    cue: Option<(Cue, Overrides)>,
    /// That of the running reply, or of the last one.
    request: RequestId,
    stopped: Option<Stopped>,
    /// Whether the history holds speech of the last reply that was stopped.
    has_stopped_speech: bool,
}

impl Replier {
    pub fn open(params: &GenerationParams) -> Result<Self, NodeError> {
        let (runner, session) = Runner::open(params)?;
        Ok(Self {
            params: params.clone(),
            session,
            listener: Listener::new(params.partial_match),
            runner,
            steering_report: None,
            turn_report: None,
            cue: None,
            request: RequestId::default(),
            stopped: None,
            has_stopped_speech: false,
        })
    }

    pub fn take_turn(
        &mut self,
        cue: Cue,
        mut overrides: Overrides,
        pace: Pace,
        output: &mut Output,
    ) {
        take_unsupported(&mut overrides)
            .iter()
            .for_each(|error| _ = output.error(error));
        let interrupt = match pace {
            Pace::InCall => output.interrupt.clone(),
            Pace::Background => Interrupt::default(),
        };
        match self.start(cue, overrides, &interrupt) {
            Ok(()) => self.go_on(pace, output),
            Err(error) => {
                self.listener.turn_closed();
                close_turn(Err(error), output);
            }
        }
    }

    /// Emits more of the running reply, and closes it if that was all.
    pub fn go_on(&mut self, pace: Pace, output: &mut Output) {
        if !self.runner.is_replying() {
            return;
        }
        self.request.clone().scope(|| {
            while !self.runner.hand_over(output) {
                if pace == Pace::Background {
                    return;
                }
                self.runner.wait();
            }
            let result = self.end(output);
            close_turn(result, output);
        });
    }

    /// Stops the reply, running or not, so that [`Self::resume`] can go on with it.
    pub fn stop(&mut self) {
        if self.runner.is_replying() {
            let mut muted = Output {
                deliver: &mut |_| false,
                interrupt: Interrupt::default(),
            };
            muted.interrupt.raise();
            let _ = self.request.clone().scope(|| self.end(&mut muted));
        } else if self.stopped.is_none() {
            self.remember_stop(false, true);
            self.has_stopped_speech = true;
        }
    }

    /// Says the `unplayed` text of the stopped reply again, and generates the rest.
    pub fn resume(&mut self, mut unplayed: String, output: &mut Output) {
        let Some(Stopped {
            mut history,
            can_go_on,
            is_kept,
            cue,
        }) = self.stopped.take()
        else {
            return;
        };
        // A grammar cannot start in the middle.
        let starts_over = can_go_on && (!is_kept || self.session.rules().has_reply_grammar());
        if starts_over && is_kept {
            history.take_last_words();
        }
        if starts_over {
            unplayed.clear();
        }
        let has_text = !unplayed.trim().is_empty();
        if has_text || can_go_on {
            self.session.keep(history.clone());
        }
        if has_text {
            output.send(Frame::Text {
                channel: self.params.output_channel.clone(),
                text: unplayed,
            });
        }
        if can_go_on {
            let go_on = || (Cue::Continuation(history), Overrides::new());
            let (cue, overrides) = cue.filter(|_| starts_over).unwrap_or_else(go_on);
            (self.request.clone())
                .scope(|| self.take_turn(cue, overrides, Pace::Background, output));
        } else if has_text {
            self.listener.replied(false, false);
            close_turn(Ok(()), output);
        }
    }

    pub fn speak(&mut self, text: &str, output: &mut Output) {
        self.moved_on();
        self.session.add_speech(speak(&self.params, text, output));
        close_turn(Ok(()), output);
    }

    /// Cuts the last reply down to what was played. False if that changes nothing.
    pub fn heard(&mut self, played: &str) -> bool {
        let is_cut = self.session.heard(played, self.voice());
        if is_cut {
            self.listener.replied(false, true);
        }
        is_cut
    }

    /// The same for the reply before the user's last turn.
    pub fn heard_before(&mut self, played: &str) {
        if !std::mem::take(&mut self.has_stopped_speech) {
            return;
        }
        let voice = self.voice();
        let cut = |history: &mut History| {
            let last_turn = history.split_off_last_turn();
            history.heard_in_voice(played, voice);
            *history = History::from_messages([history.messages(), last_turn.messages()].concat());
        };
        if let Some(history) = self.runner.history_mut() {
            return cut(history);
        }
        let mut history = self.session.whole_history().clone();
        cut(&mut history);
        self.session.keep(history);
    }

    /// The history has changed, so a reply that was stopped is over.
    pub fn moved_on(&mut self) {
        self.stopped = None;
    }

    fn voice(&self) -> chat::Voice<'static> {
        match self.params.speech_text {
            SpeechText::Verbatim => &str::to_owned,
            SpeechText::Plain => &plain_speech,
        }
    }

    fn start(
        &mut self,
        cue: Cue,
        overrides: Overrides,
        interrupt: &Interrupt,
    ) -> Result<(), NodeError> {
        self.moved_on();
        self.runner.recover(&mut self.session)?;
        if cue.is_from_user() {
            self.listener.end_utterance();
        }
        self.cue = matches!(cue, Cue::Regeneration | Cue::Instructions(_))
            .then(|| (cue.clone(), overrides.clone()));
        self.turn_report = self.steering_report.clone();
        self.request = RequestId::current();
        (self.runner).start(&mut self.session, cue, overrides, interrupt)
    }

    fn end(&mut self, output: &mut Output) -> Result<(), NodeError> {
        let Some(ended) = self.runner.stop(&mut self.session, output) else {
            return Ok(());
        };
        if ended.is_committed {
            self.listener
                .replied(ended.is_from_user, ended.was_interrupted);
        }
        self.listener.turn_closed();
        if ended.was_interrupted {
            self.remember_stop(ended.can_go_on, ended.is_committed);
            self.has_stopped_speech =
                ended.is_committed && (ended.has_spoken || !ended.is_from_user);
        }
        let stats = ended.stats?;
        if let Some(report) = self.turn_report.take() {
            output.json(report);
        }
        if self.params.emit_stats {
            output.emit(Outgoing::TurnEnd(stats));
        }
        Ok(())
    }

    fn remember_stop(&mut self, can_go_on: bool, is_kept: bool) {
        self.stopped = Some(Stopped {
            history: self.session.whole_history().clone(),
            can_go_on,
            is_kept,
            cue: self.cue.take(),
        });
    }
}

pub fn close_turn(result: Result<(), NodeError>, output: &mut Output) {
    if let Err(error) = result {
        output.error(&error);
    }
    output.send(Frame::EndOfText);
}
