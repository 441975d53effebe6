//! The node that holds a conversation.

mod attachments;
mod channel;
mod clause;
mod command;
mod conversation;
mod emitter;
mod foreign;
mod params;
mod planner;
mod prefetch;
mod request;
mod rules;
mod saving;
mod session;
mod speculation;
mod submitter;
mod transcript;
mod turn;
mod turn_params;
mod words;

use std::sync::Arc;

use serde_json::{Map, Value, json};

pub(super) use foreign::is_foreign;
pub use params::GenerationParams;

use super::common::{DEFAULT_CONTEXT_SIZE, Loaded};
use super::frames::{Frame, Input, MediaKind, Output};
use super::prompting::Prompter;
use super::{Node, NodeError};
use crate::engine::generator::{Generator, Steering, TapPlan};
use crate::engine::projector::Projector;
use attachments::Attachments;
use command::Command;
use files::GgufRole;
use params::{SpeechText, TapParams};
use planner::Planner;
use prefetch::{Partial, Prefetch};
use request::{Ask, Request};
use rules::{Framing, Rules};
use session::Session;
use speculation::SpeculativeKind;
use submitter::Submitter;
use transcript::{Listener, Stage, Transcript, Utterance};

pub struct GenerationNode {
    params: GenerationParams,
    loaded: Loaded,
    session: Session,
    listener: Listener,
    attachments: Attachments,
    planner: Planner,
    /// Before the submitter, so that its jobs are cancelled before their cache is released.
    prefetch: Prefetch,
    submitter: Submitter,
    steering_report: Option<Value>,
}

impl Node for GenerationNode {
    const TYPE: &'static str = "LlamaCppGenerationNode";
    const SPEAKS: bool = true;

    type Params = GenerationParams;

    fn configure(params: Value) -> Result<Self::Params, NodeError> {
        let params: GenerationParams = super::params::parse(params)?;
        params.check()?;
        Ok(params)
    }

    fn start(params: &Self::Params) -> Result<Self, NodeError> {
        let speculative = params.speculative.settle(params.mtp.as_ref())?;
        let loaded = params.common.load(
            DEFAULT_CONTEXT_SIZE,
            speculative.kind == SpeculativeKind::Mtp,
        )?;
        let generator = Generator::shared(
            &loaded.model,
            &loaded.settings,
            speculative.drafter()?.as_ref(),
        )?;
        let prompter = Prompter::new(
            &loaded.model,
            &params.template,
            &params.turn.template_kwargs,
        )?;
        let projector = params.mmproj_path.as_deref().map(|reference| {
            let path = files::resolve_gguf(reference, GgufRole::Projector, None)?;
            Ok::<_, NodeError>(Projector::shared(&loaded.model, &path, &loaded.settings)?)
        });
        let taps = (params.activation_tap.as_ref()).map(|tap| tap_plan(tap, &generator));
        let taps = taps.transpose()?;
        let rules = Rules::new(
            params.turn.clone(),
            params.tools.toolbox()?,
            &prompter,
            None,
        )?;
        let system_prompt = params.system_prompt.clone().unwrap_or_default();
        let mut node = Self {
            params: params.clone(),
            loaded,
            session: Session::new(system_prompt, params.history_turns, Arc::new(rules)),
            listener: Listener::default(),
            attachments: Attachments::new(projector.transpose()?),
            planner: Planner {
                prompter,
                context_size: generator.context_size,
            },
            prefetch: Prefetch::new(),
            submitter: Submitter::new(generator, taps, speculative.drafting()),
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
        let (submitter, attachments) = (&mut self.submitter, &mut self.attachments);
        (self.prefetch).refresh(&self.session, &self.planner, submitter, attachments);
        self.release_media();
    }
}

impl GenerationNode {
    pub(super) fn loaded(&self) -> &Loaded {
        &self.loaded
    }

    pub(super) fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        Ok(self.submitter.generator.hookable_layer(layer)?)
    }

    /// Steers the next turns. Each of them emits `report` before its sentinel.
    pub(super) fn set_steering(&mut self, steering: Option<Arc<Steering>>, report: Value) {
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
                    self.prefetch.media_arrived(is_stream);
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
                None => match foreign::mistyped_transcript(&frame) {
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
                self.prefetch.end_utterance();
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
                self.as_turn(output, |node, output| node.regenerate(overrides, output));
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
                let rules = Rules::new(
                    old.params.clone(),
                    toolbox,
                    &self.planner.prompter,
                    Some(old),
                );
                self.set_rules(Arc::new(rules?))?;
            }
            Command::SetSampling(overrides) => {
                self.set_rules(self.planner.rules_with(&self.session, overrides)?)?;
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

    fn set_partial(&mut self, utterance: Utterance, is_spoken: bool) {
        self.prefetch.set_partial(Partial {
            utterance,
            is_spoken,
            matches_by_words: self.params.partial_match.is_by_words(is_spoken),
        });
    }

    fn forget_speech(&mut self) {
        self.listener.clear_pieces();
        self.listener.answered(None);
        self.prefetch.end_utterance();
    }

    fn set_rules(&mut self, rules: Arc<Rules>) -> Result<(), NodeError> {
        let grammar = rules.grammar(Framing::Chat, "")?;
        (self.submitter.generator).check_sampling(&rules.params.sampling, grammar.as_ref())?;
        self.session.set_rules(rules);
        Ok(())
    }

    fn render(&mut self, input: Map<String, Value>) -> Result<Value, NodeError> {
        let request = Request::from_json(input)?;
        let (planner, session, media) = (&self.planner, &self.session, &mut self.attachments);
        let rules = planner.rules_with(session, request.overrides)?;
        let plan = match request.ask {
            Ask::Turn(content) => planner.user_turn(session, media, content, false, rules)?,
            Ask::Stateless(ask) => planner.stateless(session, media, ask, rules)?,
        };
        Ok(json!({"kind": "render", "prompt": plan.text, "tokens": plan.prompt.tokens}))
    }

    fn info(&mut self) -> Value {
        self.prepare();
        let (template, rules) = (&self.planner.prompter.template, self.session.rules());
        let mut info = self.loaded.info();
        info["chat_template"] = template.name().into();
        info["template_supports_tools"] = template.supports_tools().into();
        info["tool_format"] = rules.dialect.name().into();
        info["tool_grammar"] = rules.format.calls.name().into();
        info["parallel"] = self.submitter.generator.slot_count.into();
        info["working_ahead"] = self.prefetch.is_running().into();
        info
    }

    fn release_media(&mut self) {
        (self.session).release_media(&mut self.attachments, self.prefetch.guessed_history());
    }

    /// Closes `work` with the sentinel, whatever becomes of it.
    fn as_turn(
        &mut self,
        output: &mut Output,
        work: impl FnOnce(&mut Self, &mut Output) -> Result<(), NodeError>,
    ) {
        if let Err(error) = work(self, output) {
            output.error(&error);
        }
        output.send(Frame::EndOfText);
    }
}

fn tap_plan(params: &TapParams, generator: &Generator) -> Result<TapPlan, NodeError> {
    let layers = params
        .layers
        .as_deref()
        .unwrap_or(std::slice::from_ref(&params.layer));
    let blocks = layers.iter().map(|&layer| generator.hookable_layer(layer));
    Ok(TapPlan {
        blocks: (blocks.collect::<Result<_, _>>())
            .map_err(|error| NodeError::from(error).about("activation_tap"))?,
        every: params.every_n_tokens as usize,
    })
}
