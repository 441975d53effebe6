//! `LlamaCppActivationNode`: the hidden states of a text, and directions between groups of texts.

mod params;

use std::cell::OnceCell;
use std::sync::Arc;

use chat::{Ending, Message, RenderRequest};
use engine::Interrupt;
use engine::encoding::{Request, Source, Text};
use llama::{Encoder, Forecast, MemoryPlan, check_length};
use ndarray::{Array2, Axis};
use serde_json::{Map, Value, json};

use super::common::{DEFAULT_CONTEXT_SIZE, Loaded};
use super::encoding::direction::Examples;
use super::encoding::{
    StatePooling, check_not_empty, encode, handle_command, norm, normalize, parse_input, plain_text,
};
use super::frames::{Frame, Input, Output};
use super::prompting::{Prompter, check_bytes, read_messages};
use super::tensor::Tensor;
use super::{ErrorCounter, Node, NodeError};
use params::{ActivationInput, ActivationParams};

const INPUTS: &str =
    "Text, or Json with `text`, `prompt`, `messages`, or `positive` and `negative`";

pub struct ActivationNode {
    params: ActivationParams,
    loaded: Loaded,
    encoder: Arc<Encoder>,
    blocks: Vec<usize>,
    /// Made on first use, since most models that are only read have no template.
    prompter: OnceCell<Prompter>,
}

impl Node for ActivationNode {
    const TYPE: &'static str = "LlamaCppActivationNode";
    type Params = ActivationParams;

    fn configure(params: Value) -> Result<Self::Params, NodeError> {
        let params: ActivationParams = super::params::parse(params)?;
        params.template.check()?;
        Ok(params)
    }

    fn start(params: &Self::Params) -> Result<Self, NodeError> {
        let (loaded, encoder) = params.common.start_encoder(DEFAULT_CONTEXT_SIZE, false)?;
        let block = |&layer| encoder.blocks.hookable_layer(&loaded.model, layer);
        let blocks: Result<_, _> = params.layers.iter().map(block).collect();
        let node = Self {
            params: params.clone(),
            blocks: blocks.map_err(|error| NodeError::from(error).about("layers"))?,
            loaded,
            encoder,
            prompter: OnceCell::new(),
        };
        let template = &params.template;
        if node.system_prompt().is_some()
            || template.chat_template.is_some()
            || template.chat_template_file.is_some()
        {
            node.prompter()?;
        }
        Ok(node)
    }

    fn error_counter(&self) -> Option<ErrorCounter> {
        Some(self.loaded.metrics.error_counter())
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        let input = if self.params.common.text_commands {
            input.with_text_commands()
        } else {
            input
        };
        let input = match input {
            Input::Text(text) => Map::from_iter([("text".into(), text.into())]),
            Input::Json(input) => input,
            Input::Command(command) => return handle_command(&self.loaded, &command, output),
            other => return Err(other.refuse(INPUTS)),
        };
        if self.loaded.has_lost_a_device() {
            *self = Self::start(&self.params)?;
        }
        for tensor in self.answer(parse_input(input)?, &output.interrupt)? {
            output.send(Frame::Tensor(tensor, self.params.common.tensor_format));
        }
        Ok(())
    }
}

impl ActivationNode {
    pub(super) fn plan(
        params: &ActivationParams,
        forecast: &mut Forecast,
    ) -> Result<MemoryPlan, NodeError> {
        Ok(forecast.add_encoder(&params.common.blueprint(DEFAULT_CONTEXT_SIZE)?, false)?)
    }

    fn system_prompt(&self) -> Option<&str> {
        (self.params.system_prompt.as_deref()).filter(|text| !text.is_empty())
    }

    fn prompter(&self) -> Result<&Prompter, NodeError> {
        if let Some(prompter) = self.prompter.get() {
            return Ok(prompter);
        }
        let prompter = Prompter::new(&self.loaded.model, &self.params.template, &Map::new())?;
        Ok(self.prompter.get_or_init(|| prompter))
    }

    fn tokenize(&self, text: &str) -> Result<Text, NodeError> {
        match self.system_prompt() {
            Some(_) => self.render(vec![Message::new("user", text)]),
            None => plain_text(&self.loaded, text),
        }
    }

    /// The prompt from which a generation node would answer, or continue a final assistant message.
    fn render(&self, mut messages: Vec<Message>) -> Result<Text, NodeError> {
        let has_role = |message: Option<&Message>, role| message.is_some_and(|it| it.role == role);
        if let Some(system) = self.system_prompt()
            && !has_role(messages.first(), "system")
        {
            messages.insert(0, Message::new("system", system));
        }
        let bytes = messages.iter().map(|message| message.content.len()).sum();
        check_bytes(bytes, self.encoder.context_size)?;
        let tokens = self.prompter()?.tokens(&RenderRequest {
            messages: &messages,
            tools: &[],
            ending: if has_role(messages.last(), "assistant") {
                Ending::ContinueLast
            } else {
                Ending::GenerationPrompt
            },
            enable_thinking: false,
            kwargs: &Map::new(),
        })?;
        check_length(tokens.len(), self.encoder.context_size)?;
        Ok(tokens.into())
    }

    fn answer(
        &self,
        input: ActivationInput,
        interrupt: &Interrupt,
    ) -> Result<Vec<Tensor>, NodeError> {
        let pooling = self.params.pooling.into();
        let (states, own) = if input.examples.are_given() {
            let examples = Examples::new(&input.examples, |text| self.tokenize(text))?;
            let directions =
                examples.directions(&self.encoder, &self.blocks, pooling, interrupt)?;
            let rows = directions.into_iter().map(|it| it.insert_axis(Axis(0)));
            let method = input.examples.method.unwrap_or_default();
            (rows.collect(), ("method", json!(method)))
        } else {
            let text = match (input.messages, input.text.or(input.prompt)) {
                (Some(messages), _) => self.render(read_messages(messages)?)?,
                (None, Some(text)) => self.tokenize(check_not_empty(&text)?)?,
                (None, None) => return Err(Input::Json(Map::new()).refuse(INPUTS)),
            };
            let tokens = text.tokens.len();
            let request = Request {
                texts: vec![text],
                sources: self.blocks.iter().copied().map(Source::Block).collect(),
                pooling,
            };
            let states = encode(&self.encoder, request, interrupt)?;
            (states, ("tokens", tokens.into()))
        };

        let labels = [("emotion", input.emotion), ("label", input.label)];
        let labels = (labels.into_iter()).filter_map(|(key, value)| Some((key, value?)));
        let extras: Vec<_> = labels.chain([own]).collect();
        let tensors = states.into_iter().zip(&self.blocks);
        Ok((tensors.map(|(states, &block)| self.tensor(states, block, &extras))).collect())
    }

    fn tensor(&self, mut states: Array2<f32>, block: usize, extras: &[(&str, Value)]) -> Tensor {
        let (rows, width) = states.dim();
        let raw_norm = states.outer_iter().map(norm).sum::<f32>() / rows as f32;
        if self.params.normalize {
            states.outer_iter_mut().for_each(normalize);
        }
        let mut metadata = json!({
            "model": self.loaded.name,
            "layer": block,
            "hidden_size": width,
            "pooling": format!("{:?}", self.params.pooling),
            "normalized": self.params.normalize,
            "raw_norm": raw_norm,
        });
        for (key, value) in extras {
            metadata[key] = value.clone();
        }
        Tensor {
            shape: match self.params.pooling {
                StatePooling::None => vec![rows, width],
                _ => vec![width],
            },
            values: states.into_raw_vec_and_offset().0,
            metadata,
        }
    }
}
