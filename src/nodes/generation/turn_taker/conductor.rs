//! Stands between the node's inputs and its dialogue.

use std::time::Duration;

use super::backlog::{Backlog, Permit, Task};
use super::clock::ReportClock;
use super::interruption::{LastInterruption, Sequel};
use crate::nodes::NodeError;
use crate::nodes::frames::{Frame, MediaFrame, MediaKind, Output};
use crate::nodes::generation::dialogue::{Dialogue, Pace};
use crate::nodes::generation::params::GenerationParams;
use crate::nodes::generation::protocol::{
    Ask, Command, Detection, Incoming, Outgoing, Report, Request, ToolResult,
};
use crate::nodes::generation::speech::{Action, Floor, UserTurn};
use crate::nodes::request_id::RequestId;

/// Stands in when the model gives none. The reply then reports what is wrong.
const EVEN_ODDS: f32 = 0.5;

pub struct TurnTaker {
    floor: Floor,
    clock: ReportClock,
    backlog: Backlog,
    channel: String,
    /// The words that the dialogue works ahead on.
    foreseen: String,
    /// The last that a transcript of the user's turn has brought.
    request: RequestId,
    interruption: LastInterruption,
}

impl TurnTaker {
    /// `None` without `turn_taking`.
    pub fn new(params: &GenerationParams) -> Option<Self> {
        Some(Self {
            floor: Floor::new(params.turn_taking()?, params.speech_rate),
            clock: ReportClock::default(),
            backlog: Backlog::default(),
            channel: params.output_channel.clone(),
            foreseen: String::new(),
            request: RequestId::default(),
            interruption: LastInterruption::default(),
        })
    }

    pub fn handle(
        &mut self,
        incoming: Incoming,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let (channel, mut spoken) = (self.channel.clone(), String::new());
        let mut tapped = Output {
            interrupt: output.interrupt.clone(),
            deliver: &mut |frame| {
                let text = match &frame {
                    Frame::Text {
                        channel: name,
                        text,
                    } if *name == channel => text.clone(),
                    _ => String::new(),
                };
                output.send(frame).then(|| spoken += &text).is_some()
            },
        };
        let had_speech = self.floor.has_speech();
        let result = self.route(incoming, dialogue, &mut tapped);
        if had_speech && !self.floor.has_speech() {
            dialogue.drop_pending_audio();
        }
        self.work_off_backlog(dialogue, &mut tapped);
        self.floor.emitted(&spoken, dialogue.is_replying());
        if output.interrupt.is_raised() {
            self.barge_in(dialogue);
            if self.interruption.explains_barge_in(self.floor.now()) {
                self.floor.note_sound();
            }
        }
        if self.floor.words().is_empty() {
            self.request = RequestId::default();
        }
        if self.foreseen != self.floor.words() {
            self.foreseen = self.floor.words().to_owned();
            dialogue.foresee(&self.foreseen);
        }
        result
    }

    fn route(
        &mut self,
        incoming: Incoming,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        match incoming {
            Incoming::Detection(detection) => match detection? {
                Detection::Report(report) => self.hear_report(&report, dialogue, output)?,
                Detection::Opinion(probability) => self.floor.hear_opinion(probability),
            },
            Incoming::Transcript(transcript) => {
                self.clock.warn_if_never_reported();
                self.request = RequestId::current().or(self.request.clone());
                let action = self.floor.hear_words(dialogue.complete(transcript)?)?;
                self.carry_out(action, dialogue, output)?;
            }
            Incoming::Command(command) => self.obey(command, dialogue, output)?,
            Incoming::Request(
                request @ Request {
                    ask: Ask::Stateless(_),
                    ..
                },
            ) => {
                self.backlog.push(Task::Stateless(request))?;
            }
            Incoming::Request(request) => self.answer_typed(request, dialogue, output)?,
            Incoming::Media(frame) => self.attach(frame, dialogue)?,
            Incoming::BadTurn(error) => dialogue.refuse(&error, output),
            Incoming::BadFinal(error) => return Err(error),
            Incoming::Foreign => {}
        }
        Ok(())
    }

    fn hear_report(
        &mut self,
        report: &Report,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let lasted = self.clock.time(report);
        let mut oracle = |words: &str| {
            (dialogue.end_probability(words, &output.interrupt)).unwrap_or(Some(EVEN_ODDS))
        };
        let action = self.floor.hear_report(report, lasted, &mut oracle);
        self.clock.report_handled();
        let result = self.carry_out(action, dialogue, output);
        dialogue.go_on(Pace::Background, output);
        result
    }

    fn carry_out(
        &mut self,
        action: Option<Action>,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        match action {
            Some(Action::Greet(text)) => {
                dialogue.obey(Command::Speak { text }, Pace::Background, output)?
            }
            Some(Action::Interrupt) => self.interrupt(dialogue, output),
            Some(Action::Answer(turn)) => {
                self.work_off(Permit::Write, dialogue, output);
                std::mem::take(&mut self.request).scope(|| {
                    self.announce(&turn, output);
                    dialogue.answer_speech(turn.text, output)
                })?;
            }
            Some(Action::Resume(unplayed)) => {
                self.close_interruption(output);
                dialogue.resume(unplayed, output);
            }
            Some(Action::Idle) => _ = output.emit(Outgoing::Idle),
            None => {}
        }
        Ok(())
    }

    fn interrupt(&mut self, dialogue: &mut Dialogue, output: &mut Output) {
        dialogue.stop();
        output.emit(Outgoing::Interruption {
            is_speech_start: true,
        });
        self.interruption.begin(self.floor.now());
    }

    fn announce(&mut self, turn: &UserTurn, output: &mut Output) {
        self.backlog.drop_answers();
        self.foreseen.clear();
        let frame = Outgoing::UserTurn {
            text: &turn.text,
            probability: turn.probability,
            silence_ms: turn.silence.as_millis() as u64,
            is_speech_end: true,
        };
        if output.emit(frame) {
            self.interruption.close(Sequel::UserTurn);
        }
    }

    fn close_interruption(&mut self, output: &mut Output) {
        if self.interruption.is_open()
            && output.emit(Outgoing::Resumed {
                is_speech_end: true,
            })
        {
            self.interruption.close(Sequel::Resumption);
        }
    }

    fn answer_typed(
        &mut self,
        request: Request,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        if dialogue.is_replying() {
            dialogue.check(&request)?;
            self.interrupt(dialogue, output);
        }
        self.work_off(Permit::Write, dialogue, output);
        if self.interruption.is_open() {
            let text = match &request.ask {
                Ask::Text(text) => text.clone(),
                _ => String::new(),
            };
            self.announce(
                &UserTurn {
                    text,
                    probability: 1.0,
                    silence: Duration::ZERO,
                },
                output,
            );
            self.floor.drop_reply();
        }
        self.backlog.drop_answers();
        self.foreseen.clear();
        dialogue.answer(request, self.clock.pace(), output);
        Ok(())
    }

    fn obey(
        &mut self,
        command: Command,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        use Command::*;
        match command {
            Playback { playing } => self.floor.set_playing(playing),
            BargeIn if self.interruption.explains_barge_in(self.floor.now()) => {}
            BargeIn => self.barge_in(dialogue),
            Heard { text } => self.heard(text, dialogue),
            Speak { ref text } if text.trim().is_empty() => {
                dialogue.obey(command, Pace::InCall, output)?
            }
            Speak { .. }
            | Respond { .. }
            | Append(_)
            | ToolResult(_)
            | EndOfTurn { .. }
            | Save { .. }
            | Load { .. } => {
                self.backlog.push(Task::Command(command))?;
            }
            Rollback { turns: Some(0) } => {}
            Reset | Rollback { .. } | Regenerate(_) => self.rewind(command, dialogue, output)?,
            _ => dialogue.obey(command, self.clock.pace(), output)?,
        }
        Ok(())
    }

    /// Obeys a command that takes back the reply which is being spoken.
    fn rewind(
        &mut self,
        command: Command,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        if let Command::Regenerate(overrides) = &command
            && let Err(error) = dialogue.check_params(&overrides.0)
        {
            dialogue.refuse(&error, output);
            return Ok(());
        }
        if dialogue.is_replying() {
            dialogue.stop();
            output.send(Frame::EndOfText);
        }
        self.work_off(Permit::Write, dialogue, output);
        self.drop_reply(output);
        if matches!(command, Command::Reset) {
            self.backlog.drop_speech();
            self.floor.restart();
        }
        dialogue.obey(command, self.clock.pace(), output)
    }

    fn drop_reply(&mut self, output: &mut Output) {
        self.close_interruption(output);
        self.floor.drop_reply();
        self.backlog.drop_answers();
    }

    fn barge_in(&mut self, dialogue: &mut Dialogue) {
        dialogue.stop();
        self.floor.barge_in(None);
    }

    fn heard(&mut self, played: String, dialogue: &mut Dialogue) {
        match self.interruption.take_heard(self.floor.now()) {
            Some(Sequel::UserTurn) => dialogue.heard_before(&played),
            Some(Sequel::Resumption) => {}
            None if dialogue.stop_after(&played) || self.floor.is_paused() => {
                self.floor.barge_in(Some(played));
            }
            None => {}
        }
    }

    /// With an audio projector, a turn gets the audio of its speech, and none of the silence before.
    fn attach(&mut self, frame: MediaFrame, dialogue: &mut Dialogue) -> Result<(), NodeError> {
        let is_silence = self.clock.pace() == Pace::Background && !self.floor.has_speech();
        if frame.kind == MediaKind::Audio && is_silence {
            return Ok(());
        }
        dialogue.attach(frame)
    }

    fn work_off_backlog(&mut self, dialogue: &mut Dialogue, output: &mut Output) {
        let pace = self.clock.pace();
        if pace == Pace::InCall && !self.backlog.is_empty() {
            dialogue.go_on(pace, output);
        }
        let permit = if self.floor.is_free() && !output.interrupt.is_raised() {
            Permit::Speak
        } else if self.floor.is_paused() {
            Permit::Read
        } else {
            Permit::Write
        };
        self.work_off(permit, dialogue, output);
    }

    fn work_off(&mut self, permit: Permit, dialogue: &mut Dialogue, output: &mut Output) {
        while !dialogue.is_replying()
            && let Some((task, request)) = self.backlog.next(permit)
        {
            request.scope(|| {
                if let Err(error) = self.run(task, permit == Permit::Speak, dialogue, output) {
                    output.error(&error);
                }
            });
        }
    }

    fn run(
        &mut self,
        task: Task,
        may_speak: bool,
        dialogue: &mut Dialogue,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let pace = self.clock.pace();
        if may_speak {
            self.close_interruption(output);
        }
        match task {
            Task::Command(Command::ToolResult(result)) if result.reply && !may_speak => {
                let (call_id, overrides) = (result.id.clone(), result.overrides.clone());
                dialogue.obey(
                    Command::ToolResult(ToolResult {
                        reply: false,
                        ..result
                    }),
                    pace,
                    output,
                )?;
                self.backlog.drop_answers();
                self.backlog.push(Task::Answer { call_id, overrides })?;
            }
            Task::Command(command @ Command::Load { .. }) => {
                dialogue.obey(command, pace, output)?;
                self.drop_reply(output);
                self.floor.restart();
            }
            Task::Command(command) => dialogue.obey(command, pace, output)?,
            Task::Stateless(request) => dialogue.answer(request, pace, output),
            Task::Answer { call_id, overrides } => {
                dialogue.answer_result(call_id, overrides, pace, output)
            }
        }
        Ok(())
    }
}
