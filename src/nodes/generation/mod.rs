//! The node that holds a conversation.

mod ahead;
mod attachments;
mod channel;
mod commands;
mod conversation;
mod params;
mod plan;
mod reply;
mod request;
mod rules;
mod saving;
mod speculation;
mod turn;
mod turn_params;

use std::sync::Arc;

use serde_json::{Map, Value};

pub use params::GenerationParams;

use super::common::{DEFAULT_CONTEXT_SIZE, Loaded};
use super::frames::{Frame, Input, Output};
use super::prompting::Prompter;
use super::{Node, NodeError};
use crate::engine::generator::{Drafting, Generator, Owner, Steering, TapPlan};
use crate::engine::native::Token;
use crate::engine::projector::Projector;
use crate::files::{self, GgufRole};
use ahead::Ahead;
use attachments::Attachments;
use conversation::Conversation;
use params::TapParams;
use request::Request;
use rules::Rules;
use speculation::SpeculativeKind;

pub struct GenerationNode {
    params: GenerationParams,
    loaded: Loaded,
    generator: Arc<Generator>,
    prompter: Prompter,
    taps: Option<TapPlan>,
    drafting: Drafting,
    rules: Arc<Rules>,
    conversation: Conversation,
    /// What the last user turn brought along that its tool loop needs too.
    loop_overrides: Map<String, Value>,
    attachments: Attachments,
    steering: Option<Arc<Steering>>,
    steering_report: Option<Value>,
    ahead: Ahead,
    owner: Owner,
    /// Keeps stateless requests from evicting the conversation's cache.
    stateless_owner: Owner,
    /// The tokens before the first user turn, once they are known.
    opening: Option<Vec<Token>>,
    last_stateless: Vec<Token>,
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
        let mut node = Self {
            params: params.clone(),
            taps: (params
                .activation_tap
                .as_ref()
                .map(|tap| tap_plan(tap, &generator)))
            .transpose()?,
            drafting: speculative.drafting(),
            rules: Arc::new(Rules::new(
                params.turn.clone(),
                params.tools.toolbox()?,
                &prompter,
                None,
            )?),
            conversation: Conversation {
                system_prompt: params.system_prompt.clone().unwrap_or_default(),
                ..Conversation::default()
            },
            loop_overrides: Map::new(),
            attachments: Attachments::new(projector.transpose()?),
            loaded,
            generator,
            prompter,
            steering: None,
            steering_report: None,
            ahead: Ahead::Due,
            owner: Owner::unique(),
            stateless_owner: Owner::unique(),
            opening: None,
            last_stateless: Vec::new(),
        };
        node.set_rules(node.rules.clone())?;
        Ok(node)
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        let input = if self.params.common.text_commands {
            input.with_text_commands()
        } else {
            input
        };
        let request = match input {
            Input::Command(command) => return self.obey(command, output),
            Input::Media(frame) => match self.attachments.receive(frame) {
                Ok(()) => {
                    if matches!(self.ahead, Ahead::Guessing(_)) {
                        self.ahead = Ahead::Due;
                    }
                    return Ok(());
                }
                Err(error) => Err(error),
            },
            Input::Text(text) => Ok(Request::from_text(text)),
            Input::Json(object) => Request::from_json(object),
            Input::Tensor(_) => Err(input.refuse("Text, Json or a command")),
        };
        self.as_turn(output, |node, output| node.answer(request?, output));
        Ok(())
    }

    fn prepare(&mut self) {
        self.prefill_history();
    }
}

impl GenerationNode {
    pub(super) fn loaded(&self) -> &Loaded {
        &self.loaded
    }

    pub(super) fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        Ok(self.generator.hookable_layer(layer)?)
    }

    /// Steers the next turns. Each of them emits `report` before its sentinel.
    pub(super) fn set_steering(&mut self, steering: Option<Arc<Steering>>, report: Value) {
        self.steering = steering;
        self.steering_report = Some(report);
        self.ahead = Ahead::Due;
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

impl Drop for GenerationNode {
    fn drop(&mut self) {
        self.ahead = Ahead::Due;
        self.generator.release(self.owner);
        self.generator.release(self.stateless_owner);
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
