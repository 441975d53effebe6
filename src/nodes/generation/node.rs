//! Routes the generation node's inputs and commands.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use engine::Steering;
use serde_json::Value;

use super::history::Session;
use super::params::{GenerationParams, Overrides, SpeechText};
use super::protocol::{Ask, Command, Incoming, Outgoing, Request};
use super::reply::plain_speech;
use super::runner::{Cue, Ended, Runner};
use super::speech::{Heard, Listener};
use crate::nodes::common::Loaded;
use crate::nodes::frames::{Frame, Input, MediaKind, Output};
use crate::nodes::{Node, NodeError};

pub struct GenerationNode {
    params: GenerationParams,
    session: Session,
    listener: Listener,
    runner: Runner,
    steering_report: Option<Value>,
}

impl Node for GenerationNode {
    const TYPE: &'static str = "LlamaCppGenerationNode";
    const SPEAKS: bool = true;

    type Params = GenerationParams;

    fn configure(params: Value) -> Result<Self::Params, NodeError> {
        let params: GenerationParams = crate::nodes::params::parse(params)?;
        params.check()?;
        Ok(params)
    }

    fn start(params: &Self::Params) -> Result<Self, NodeError> {
        let (runner, session) = Runner::open(params)?;
        Ok(Self {
            params: params.clone(),
            session,
            listener: Listener::new(params.partial_match),
            runner,
            steering_report: None,
        })
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        let input = if self.params.common.text_commands {
            input.with_text_commands()
        } else {
            input
        };
        let result = Incoming::read(input).and_then(|incoming| self.route(incoming, output));
        self.runner.release_media(&mut self.session);
        result
    }

    fn prepare(&mut self) {
        self.runner.work_ahead(&mut self.session, &self.listener);
        self.runner.release_media(&mut self.session);
    }
}

impl GenerationNode {
    pub(in crate::nodes) fn loaded(&self) -> &Loaded {
        self.runner.loaded()
    }

    /// Loads the model again if a device under it was lost. The conversation stays.
    pub(in crate::nodes) fn recover(&mut self) -> Result<(), NodeError> {
        self.runner.recover(&mut self.session)
    }

    pub(in crate::nodes) fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        self.runner.hookable_layer(layer)
    }

    /// Steers the next turns. Each of them emits `report` before its sentinel.
    pub(in crate::nodes) fn set_steering(
        &mut self,
        steering: Option<Arc<Steering>>,
        report: Value,
    ) {
        self.session.set_steering(steering);
        self.steering_report = Some(report);
    }

    fn route(&mut self, incoming: Incoming, output: &mut Output) -> Result<(), NodeError> {
        match incoming {
            Incoming::Command(command) => self.obey(command, output)?,
            Incoming::Request(Request { ask, overrides }) => {
                self.take_turn(self.cue_for(ask), overrides, output)
            }
            Incoming::Transcript(transcript) => match self
                .listener
                .hear(transcript, self.session.whole_history())?
            {
                Heard::NoTurn => {}
                Heard::Silence => self.drop_utterance(),
                Heard::Turn(words) => self.take_turn(Cue::Words(words), Overrides::new(), output),
            },
            Incoming::Media(frame) => {
                let is_stream = frame.kind != MediaKind::Image;
                match self.session.attach(frame) {
                    Ok(()) => self.runner.media_arrived(is_stream),
                    Err(error) => close_turn(Err(error), output),
                }
            }
            Incoming::BadTurn(error) => close_turn(Err(error), output),
            Incoming::Foreign => {}
        }
        Ok(())
    }

    fn obey(&mut self, command: Command, output: &mut Output) -> Result<(), NodeError> {
        let Self {
            session,
            listener,
            runner,
            ..
        } = self;
        match command {
            Command::SystemPrompt { text } => session.set_system_prompt(text),
            Command::Context { text } => session.set_context(text),
            Command::Reset => {
                session.reset();
                listener.restart();
                runner.drop_guess();
            }
            Command::Rollback { turns } => {
                session.rollback(turns.unwrap_or(1));
                listener.rolled_back(turns.unwrap_or(1));
            }
            Command::Regenerate(overrides) => {
                self.take_turn(Cue::Regeneration, overrides.0, output)
            }
            Command::Partial { text } => listener.hear_partial(text),
            Command::Heard { text } => {
                let is_cut = match self.params.speech_text {
                    SpeechText::Verbatim => session.heard(&text, &str::to_owned),
                    SpeechText::Plain => session.heard(&text, &plain_speech),
                };
                if is_cut {
                    listener.replied(false, true);
                }
            }
            Command::ToolResult(result) => {
                if let Some(history) = session.take_result(&result.id, result.content)? {
                    self.take_turn(
                        Cue::ToolResult {
                            history,
                            call_id: result.id,
                        },
                        result.overrides,
                        output,
                    );
                }
            }
            Command::RegisterTool(payload) => {
                let spec = payload.tool_spec()?;
                runner.change_tools(session, |tools| tools.register(spec))?;
            }
            Command::EnableTool { name } => {
                runner.change_tools(session, |tools| tools.enable(&name))?
            }
            Command::DisableTool { name } => {
                runner.change_tools(session, |tools| tools.disable(&name))?
            }
            Command::SetActiveTools(names) => {
                runner.change_tools(session, |tools| tools.set_active(names.0))?
            }
            Command::SetSampling(payload) => {
                runner.change_params(session, payload.under("params"))?
            }
            Command::Save { name } => {
                let cached_tokens = runner.save(session, &name, &output.interrupt)?;
                output.emit(Outgoing::Saved {
                    name: &name,
                    cached_tokens,
                });
            }
            Command::Load { name } => {
                let cached_tokens = runner.load(session, &name)?;
                listener.restart();
                runner.drop_guess();
                output.emit(Outgoing::Loaded {
                    name: &name,
                    cached_tokens,
                });
            }
            Command::History => {
                _ = output.emit(Outgoing::History {
                    messages: session.history(),
                })
            }
            Command::Render(payload) => {
                let Request { ask, overrides } = Request::from_json(payload.under("input"))?;
                let cue = self.cue_for(ask);
                output.emit(self.runner.render(&mut self.session, cue, overrides)?);
            }
            Command::Info => {
                runner.work_ahead(session, listener);
                output.emit(runner.info(session));
            }
            Command::BargeIn | Command::SetSteering => {}
            Command::Other(envelope) => {
                _ = output.emit(runner.loaded().answer(&envelope, Command::NAMES)?)
            }
        }
        Ok(())
    }

    fn cue_for(&self, ask: Ask) -> Cue {
        match ask {
            Ask::Text(text) => Cue::Words(self.listener.typed(text)),
            Ask::Parts(parts) => Cue::Parts(parts),
            Ask::Stateless(ask) => Cue::Stateless(ask),
        }
    }

    fn drop_utterance(&mut self) {
        self.listener.end_utterance();
        self.runner.drop_guess();
    }

    /// A whole turn in one call. The node outlives a panic, so the turn must not.
    fn take_turn(&mut self, cue: Cue, overrides: Overrides, output: &mut Output) {
        let result = catch_unwind(AssertUnwindSafe(|| self.reply(cue, overrides, output)));
        self.runner.abandon();
        self.listener.turn_closed();
        close_turn(result.unwrap_or_else(|panic| resume_unwind(panic)), output);
    }

    fn reply(
        &mut self,
        cue: Cue,
        overrides: Overrides,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        self.recover()?;
        if cue.is_from_user() {
            self.listener.end_utterance();
        }
        (self.runner).start(&mut self.session, cue, overrides, &output.interrupt)?;
        while !self.runner.hand_over(output) {
            self.runner.wait();
        }
        let ended = self.runner.stop(&mut self.session, output);
        ended.map_or(Ok(()), |ended| self.report(ended, output))
    }

    fn report(&mut self, ended: Ended, output: &mut Output) -> Result<(), NodeError> {
        if ended.is_committed {
            self.listener
                .replied(ended.is_from_user, ended.was_interrupted);
        }
        let stats = ended.stats?;
        if let Some(report) = &self.steering_report {
            output.json(report.clone());
        }
        if self.params.emit_stats {
            output.emit(Outgoing::TurnEnd(stats));
        }
        Ok(())
    }
}

fn close_turn(result: Result<(), NodeError>, output: &mut Output) {
    if let Err(error) = result {
        output.error(&error);
    }
    output.send(Frame::EndOfText);
}
