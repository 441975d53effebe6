//! All that the node and its turn taker ask of the conversation.

use std::sync::Arc;

use engine::{Interrupt, Steering};
use serde_json::Value;

use super::commands::{cue_for, obey};
use super::replier::{Pace, Replier, close_turn};
use crate::nodes::NodeError;
use crate::nodes::common::Loaded;
use crate::nodes::frames::{MediaFrame, MediaKind, Output};
use crate::nodes::generation::params::{GenerationParams, Overrides};
use crate::nodes::generation::protocol::{Command, Request, Stage, Transcript};
use crate::nodes::generation::runner::Cue;
use crate::nodes::generation::speech::{Heard, end_probability};

pub struct Dialogue(Replier);

impl Dialogue {
    pub fn open(params: &GenerationParams) -> Result<Self, NodeError> {
        Replier::open(params).map(Self)
    }

    pub fn obey(
        &mut self,
        command: Command,
        pace: Pace,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        obey(&mut self.0, command, pace, output)
    }

    pub fn answer(&mut self, request: Request, pace: Pace, output: &mut Output) {
        let cue = cue_for(request.ask, &self.0.listener);
        self.0.take_turn(cue, request.overrides, pace, output);
    }

    /// Refuses a request that [`Self::answer`] would.
    pub fn check(&mut self, request: &Request) -> Result<(), NodeError> {
        let cue = cue_for(request.ask.clone(), &self.0.listener);
        (self.0.runner)
            .render(&mut self.0.session, cue, request.overrides.clone())
            .map(drop)
    }

    pub fn check_params(&self, overrides: &Overrides) -> Result<(), NodeError> {
        self.0
            .runner
            .check_params(&self.0.session, overrides.clone())
    }

    /// Closes a turn that could not start. A sentinel would also close the reply that is running.
    pub fn refuse(&self, error: &NodeError, output: &mut Output) {
        output.error(error);
        if !self.is_replying() {
            close_turn(Ok(()), output);
        }
    }

    /// Takes each final for a whole turn.
    pub fn hear(&mut self, transcript: Transcript, output: &mut Output) -> Result<(), NodeError> {
        self.hear_at(transcript, Pace::InCall, output)
    }

    /// Gives a transcript of only the new words all those of its utterance.
    pub fn complete(&mut self, transcript: Transcript) -> Result<Transcript, NodeError> {
        self.0.listener.complete(transcript)
    }

    /// Works ahead on what the user has said so far, which may be nothing after all.
    pub fn foresee(&mut self, words: &str) {
        if words.is_empty() {
            self.drop_utterance();
        } else {
            self.0.listener.hear_spoken_partial(words.to_owned());
        }
    }

    /// That these spoken words end the user's turn. `None` after a barge-in.
    pub fn end_probability(
        &mut self,
        words: &str,
        interrupt: &Interrupt,
    ) -> Result<Option<f32>, NodeError> {
        self.foresee(words);
        self.work_ahead();
        let Replier {
            session,
            listener,
            runner,
            ..
        } = &mut self.0;
        let words = listener.if_final(words, session.whole_history());
        let text = words.text.clone();
        let score = runner.score(session, words, interrupt)?;
        Ok(score.map(|score| end_probability(score, &text)))
    }

    /// Starts the reply to a spoken turn, in the background.
    pub fn answer_speech(&mut self, text: String, output: &mut Output) -> Result<(), NodeError> {
        let transcript = Transcript {
            stage: Stage::Final,
            text,
            is_piece: false,
            utterance_id: None,
        };
        self.hear_at(transcript, Pace::Background, output)
    }

    /// Starts the reply to a result that was kept earlier, unless more results are awaited.
    pub fn answer_result(
        &mut self,
        call_id: String,
        overrides: Overrides,
        pace: Pace,
        output: &mut Output,
    ) {
        let history = self.0.session.whole_history().clone();
        if history.has_results_around(&call_id) {
            self.0.take_turn(
                Cue::ToolResult { history, call_id },
                overrides,
                pace,
                output,
            );
        }
    }

    pub fn is_replying(&self) -> bool {
        self.0.runner.is_replying()
    }

    /// Emits more of the running reply, and closes it if that was all.
    pub fn go_on(&mut self, pace: Pace, output: &mut Output) {
        self.0.go_on(pace, output);
    }

    /// Stops the reply, running or not, and emits nothing.
    pub fn stop(&mut self) {
        self.0.stop();
    }

    /// Says the `unplayed` text of the stopped reply again, and generates the rest.
    pub fn resume(&mut self, unplayed: String, output: &mut Output) {
        self.0.resume(unplayed, output);
    }

    /// Stops the last reply, and cuts it down to what was played. False if all of it was.
    pub fn stop_after(&mut self, played: &str) -> bool {
        let was_running = self.is_replying();
        self.0.stop();
        self.0.heard(played) || was_running
    }

    /// Cuts the reply before the user's last turn down to what was played.
    pub fn heard_before(&mut self, played: &str) {
        self.0.heard_before(played);
    }

    /// Ends the running reply, and remembers nothing of it.
    pub fn abandon(&mut self) {
        self.0.runner.abandon();
        self.0.listener.turn_closed();
    }

    pub fn attach(&mut self, frame: MediaFrame) -> Result<(), NodeError> {
        let is_stream = frame.kind != MediaKind::Image;
        self.0.session.attach(frame)?;
        self.0.runner.media_arrived(is_stream);
        Ok(())
    }

    pub fn reads_audio(&self) -> bool {
        self.0.session.media.reads_audio()
    }

    pub fn drop_pending_audio(&mut self) {
        self.0.session.media.drop_pending_audio();
    }

    pub fn work_ahead(&mut self) {
        self.0
            .runner
            .work_ahead(&mut self.0.session, &self.0.listener);
    }

    pub fn release_media(&mut self) {
        self.0.runner.release_media(&mut self.0.session);
    }

    pub fn loaded(&self) -> &Loaded {
        self.0.runner.loaded()
    }

    pub fn recover(&mut self) -> Result<(), NodeError> {
        self.0.runner.recover(&mut self.0.session)
    }

    pub fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        self.0.runner.hookable_layer(layer)
    }

    pub fn set_steering(&mut self, steering: Option<Arc<Steering>>, report: Value) {
        self.0.session.set_steering(steering);
        self.0.steering_report = Some(report);
    }

    fn hear_at(
        &mut self,
        transcript: Transcript,
        pace: Pace,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let Replier {
            session, listener, ..
        } = &mut self.0;
        let cue = match listener.hear(transcript, session.whole_history())? {
            Heard::NoTurn => return Ok(()),
            Heard::Turn(words) => Cue::Words(words),
            // A cough stopped the reply before any of it was heard.
            Heard::Silence if listener.is_unanswered(session.whole_history()) => {
                self.drop_utterance();
                Cue::Regeneration
            }
            Heard::Silence => {
                self.drop_utterance();
                return Ok(());
            }
        };
        self.0.take_turn(cue, Overrides::new(), pace, output);
        Ok(())
    }

    fn drop_utterance(&mut self) {
        self.0.listener.end_utterance();
        self.0.runner.drop_guess();
    }
}
