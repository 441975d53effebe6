//! Routes the generation node's inputs and commands.

use std::sync::Arc;

use chat::History;
use engine::Steering;
use serde_json::{Map, Value, json};

use super::attachments::Attachments;
use super::channel;
use super::command::{self, Command, Overrides};
use super::foreign::{is_foreign, mistyped_transcript};
use super::params::{GenerationParams, SpeechText};
use super::prefetch::Partial;
use super::request::{Ask, Request};
use super::rules::{Framing, Rules};
use super::saving::Store;
use super::session::Session;
use super::setup::Setup;
use super::starter::{Starter, UserInput};
use super::transcript::{Listener, Stage, Transcript, Utterance};
use super::turn::Turn;
use crate::nodes::common::Loaded;
use crate::nodes::frames::{Frame, Input, MediaKind, Output};
use crate::nodes::{ErrorCode, Node, NodeError};

/// `render` shows this for each cell of an image or a clip.
const MEDIA_CELL: i32 = -1;

pub struct GenerationNode {
    params: GenerationParams,
    loaded: Loaded,
    session: Session,
    listener: Listener,
    attachments: Attachments,
    starter: Starter,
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
        let Setup {
            loaded,
            starter,
            media_reader,
        } = Setup::new(params)?;
        let rules = Rules::new(
            params.turn.clone(),
            params.tools.toolbox()?,
            &starter.planner.prompter,
        )?;
        let system_prompt = params.system_prompt.clone().unwrap_or_default();
        let mut node = Self {
            params: params.clone(),
            loaded,
            session: Session::new(system_prompt, params.history_turns, Arc::new(rules)),
            listener: Listener::default(),
            attachments: Attachments::new(media_reader),
            starter,
            steering_report: None,
        };
        node.set_rules(node.session.rules().clone())?;
        Ok(node)
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        let input = if self.params.common.text_commands {
            input.with_text_commands()
        } else {
            input
        };
        let result = self.route(input, output);
        self.release_media();
        result
    }

    fn prepare(&mut self) {
        self.starter
            .work_ahead(&self.session, &mut self.attachments);
        self.release_media();
    }
}

impl GenerationNode {
    pub(in crate::nodes) fn loaded(&self) -> &Loaded {
        &self.loaded
    }

    /// Loads the model again if a device under it was lost. The conversation stays.
    pub(in crate::nodes) fn recover(&mut self) -> Result<(), NodeError> {
        if self.loaded.has_lost_a_device() {
            let setup = Setup::new(&self.params)?;
            self.attachments.switch_to(setup.media_reader)?;
            (self.loaded, self.starter) = (setup.loaded, setup.starter);
        }
        Ok(())
    }

    pub(in crate::nodes) fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        Ok(self.starter.submitter.generator.hookable_layer(layer)?)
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

    fn route(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        let request = match input {
            Input::Command(envelope) => {
                return self.handle_command(Command::parse(envelope)?, output);
            }
            Input::Media(frame) => {
                let is_stream = frame.kind != MediaKind::Image;
                let Err(error) = self.attachments.receive(frame) else {
                    self.starter.prefetch.media_arrived(is_stream);
                    return Ok(());
                };
                Err(error)
            }
            Input::Text(text) => Ok(Request::from_text(text)),
            Input::Json(frame) => match Transcript::parse(&frame) {
                Some(Ok(transcript)) => return self.handle_transcript(transcript, output),
                // No turn was asked for, so none is closed.
                Some(Err((Stage::Partial, error))) => return Err(error),
                Some(Err((Stage::Final, error))) => Err(error),
                None if is_foreign(&frame) => return Ok(()),
                None => match mistyped_transcript(&frame) {
                    Some(problem) => Err(NodeError::input(problem)),
                    None => Request::from_json(frame),
                },
            },
            Input::Tensor(_) => Err(input.refuse("Text, Json or a command")),
        };
        self.as_turn(output, |node, output| node.answer(request?, output));
        Ok(())
    }

    fn handle_transcript(
        &mut self,
        frame: Transcript,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        match self.listener.receive(frame)? {
            None => {}
            Some((Stage::Partial, utterance)) => self.set_partial(utterance, true),
            Some((Stage::Final, utterance)) if utterance.text.is_empty() => {
                self.starter.prefetch.end_utterance();
            }
            Some((Stage::Final, utterance)) => {
                self.as_turn(output, |node, output| node.answer_final(utterance, output));
            }
        }
        Ok(())
    }

    fn handle_command(&mut self, command: Command, output: &mut Output) -> Result<(), NodeError> {
        match command {
            Command::SystemPrompt(text) => self.session.set_system_prompt(text),
            Command::Context(text) => self.session.set_context(text),
            Command::Reset => {
                self.session.reset();
                self.attachments.clear_pending();
                self.forget_speech();
            }
            Command::Rollback(turns) => {
                self.session.rollback(turns);
                self.listener.answered(None);
            }
            Command::Regenerate(overrides) => {
                self.as_turn(output, |node, output| {
                    let history = node.session.history_to_regenerate()?;
                    node.answer_history(history, None, overrides, output)
                });
            }
            Command::Partial(text) => self.set_partial(Utterance { text, id: None }, false),
            Command::Heard(played) => match self.params.speech_text {
                SpeechText::Verbatim => self.session.heard(&played, &str::to_owned),
                SpeechText::Plain => self.session.heard(&played, &channel::plain_speech),
            },
            Command::ToolResult {
                id,
                content,
                overrides,
            } => {
                if let Some(history) = self.session.take_result(&id, content)? {
                    self.as_turn(output, |node, output| {
                        node.answer_history(history, Some(&id), overrides, output)
                    });
                }
            }
            Command::Tools(change) => {
                let old = self.session.rules();
                let mut toolbox = old.toolbox.clone();
                change.apply(&mut toolbox).map_err(NodeError::input)?;
                let rules = Rules::new(old.params.clone(), toolbox, &self.starter.planner.prompter);
                self.set_rules(Arc::new(rules?))?;
            }
            Command::SetSampling(overrides) => {
                self.set_rules(self.starter.planner.rules_with(&self.session, overrides)?)?;
            }
            Command::Save(name) => self.save(&name, output)?,
            Command::Load(name) => self.load(&name, output)?,
            Command::History => {
                output.json(json!({"kind": "history", "messages": self.session.history()}));
            }
            Command::Render(input) => drop(output.json(self.render(input)?)),
            Command::Info => drop(output.json(self.info())),
            Command::Ignored => {}
            Command::Other(envelope) => {
                output.json(self.loaded.answer(&envelope, &command::NAMES)?);
            }
        }
        Ok(())
    }

    fn answer(&mut self, request: Request, output: &mut Output) -> Result<(), NodeError> {
        let Request { ask, overrides } = request;
        match ask {
            Ask::Turn(content) => {
                let input = UserInput {
                    content,
                    utterance: None,
                    continues: false,
                    matches_by_words: self.params.partial_match.is_by_words(false),
                    overrides,
                };
                self.answer_user(input, output)
            }
            Ask::Stateless(ask) => {
                let (session, attachments) = (&self.session, &mut self.attachments);
                let turn = (self.starter).stateless(
                    session,
                    attachments,
                    ask,
                    overrides,
                    &output.interrupt,
                )?;
                self.run(turn, output)
            }
        }
    }

    fn answer_final(&mut self, utterance: Utterance, output: &mut Output) -> Result<(), NodeError> {
        let (words, revision) = (self.session.words_of(&utterance), self.session.revision());
        let input = UserInput {
            content: words.text.as_str().into(),
            utterance: Some(Utterance {
                text: words.text,
                id: utterance.id.clone(),
            }),
            continues: words.continues,
            matches_by_words: self.params.partial_match.is_by_words(true),
            overrides: Overrides::new(),
        };
        let result = self.answer_user(input, output);
        if self.session.revision() != revision {
            self.listener.answered(Some(utterance));
        }
        result
    }

    fn answer_user(&mut self, input: UserInput, output: &mut Output) -> Result<(), NodeError> {
        use ErrorCode::{ContextOverflow, Unsupported, UnusableMedia};
        let turn = (self.starter).user_turn(
            &self.session,
            &mut self.attachments,
            input,
            &output.interrupt,
        );
        // Kept, media that cannot be read would fail every later turn too.
        turn.and_then(|turn| self.run(turn, output))
            .inspect_err(|error| {
                if [ContextOverflow, Unsupported, UnusableMedia]
                    .iter()
                    .any(|&code| error.is(code))
                {
                    self.attachments.clear_pending();
                }
            })
    }

    fn answer_history(
        &mut self,
        history: History,
        call_id: Option<&str>,
        overrides: Overrides,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let (session, attachments, interrupt) =
            (&self.session, &self.attachments, &output.interrupt);
        let turn = (self.starter).reply_to(
            session,
            attachments,
            history,
            call_id,
            overrides,
            interrupt,
        )?;
        self.run(turn, output)
    }

    fn run(&mut self, turn: Turn, output: &mut Output) -> Result<(), NodeError> {
        let stats = turn.run(&self.params, &self.loaded, &mut self.session, output)?;
        if let Some(report) = &self.steering_report {
            output.json(report.clone());
        }
        if self.params.emit_stats {
            output.json(stats);
        }
        Ok(())
    }

    fn save(&mut self, name: &str, output: &mut Output) -> Result<(), NodeError> {
        // With no device to compute a cache on, the history is still worth saving.
        let can_compute = self.recover().is_ok();
        let store = Store::new(self.params.state_dir.as_deref(), &self.loaded, self.slots())?;
        let export = || {
            if !can_compute {
                return Ok(None);
            }
            (self.starter).export(&self.session, &self.attachments, &output.interrupt)
        };
        let tokens = store.save(name, &self.session, &self.attachments, export)?;
        output.json(json!({"kind": "saved", "name": name, "cached_tokens": tokens}));
        Ok(())
    }

    fn load(&mut self, name: &str, output: &mut Output) -> Result<(), NodeError> {
        let store = Store::new(self.params.state_dir.as_deref(), &self.loaded, self.slots())?;
        let (conversation, cache) = store.load(name, &mut self.attachments)?;
        self.starter.prefetch.stop();
        let tokens = cache.as_ref().map_or(0, |cache| cache.keys.len());
        if let Some(cache) = cache {
            self.starter.submitter.import(cache.keys, cache.state);
        }
        self.session.restore(conversation);
        self.forget_speech();
        output.json(json!({"kind": "loaded", "name": name, "cached_tokens": tokens}));
        Ok(())
    }

    fn slots(&self) -> usize {
        self.starter.submitter.generator.queue.info().slots
    }

    fn set_partial(&mut self, utterance: Utterance, is_spoken: bool) {
        self.starter.prefetch.set_partial(Partial {
            utterance,
            is_spoken,
            matches_by_words: self.params.partial_match.is_by_words(is_spoken),
        });
    }

    fn forget_speech(&mut self) {
        self.listener.clear_pieces();
        self.listener.answered(None);
        self.starter.prefetch.end_utterance();
    }

    fn set_rules(&mut self, rules: Arc<Rules>) -> Result<(), NodeError> {
        let grammar = rules.grammar(Framing::Chat, "")?;
        (self.starter.submitter.generator)
            .check_sampling(&rules.params.sampling, grammar.as_ref())?;
        self.session.set_rules(rules);
        Ok(())
    }

    fn render(&mut self, input: Map<String, Value>) -> Result<Value, NodeError> {
        let request = Request::from_json(input)?;
        let (planner, session, media) =
            (&self.starter.planner, &self.session, &mut self.attachments);
        let rules = planner.rules_with(session, request.overrides)?;
        let plan = match request.ask {
            Ask::Turn(content) => planner.user_turn(session, media, content, false, rules)?,
            Ask::Stateless(ask) => planner.stateless(session, media, ask, rules)?,
        };
        let cells = plan.prompt.cells().iter();
        let tokens: Vec<_> = cells
            .map(|cell| cell.token().unwrap_or(MEDIA_CELL))
            .collect();
        Ok(json!({"kind": "render", "prompt": plan.text, "tokens": tokens}))
    }

    fn info(&mut self) -> Value {
        self.prepare();
        let (template, rules) = (
            &self.starter.planner.prompter.template,
            self.session.rules(),
        );
        let mut info = self.loaded.info();
        info["chat_template"] = template.name().into();
        info["template_supports_tools"] = template.supports_tools().into();
        info["tool_format"] = rules.dialect.name().into();
        info["tool_grammar"] = rules.grammar_name().into();
        info["parallel"] = self.slots().into();
        info["working_ahead"] = self.starter.prefetch.is_running().into();
        info
    }

    fn release_media(&mut self) {
        (self.session).release_media(
            &mut self.attachments,
            self.starter.prefetch.guessed_history(),
        );
    }

    /// Closes `work` with the sentinel, whatever becomes of it.
    fn as_turn(
        &mut self,
        output: &mut Output,
        work: impl FnOnce(&mut Self, &mut Output) -> Result<(), NodeError>,
    ) {
        if let Err(error) = self.recover().and_then(|()| work(self, output)) {
            output.error(&error);
        }
        output.send(Frame::EndOfText);
    }
}
