//! `LlamaCppSteerNode`: a generation node that adds vectors to its hidden states.

mod affect;
mod bank;
mod measure;
mod params;
mod sources;

use engine::{Interrupt, Steering};
use serde_json::{Map, Value, json};

use super::encoding::{DEFAULT_LAYER, norm, parse_input};
use super::frames::{Command, Frame, Input, Output};
use super::generation::is_foreign;
use super::params::abridged;
use super::tensor::Tensor;
use super::{ErrorCounter, GenerationNode, Node, NodeError};
use bank::Bank;
use measure::{Cached, Norms};
use params::{ApplyTo, ExamplesInput, LayerNorm, SteerParams};

/// Far above any model's states, and low enough that their squares stay finite.
const MAX_DELTA_NORM: f32 = 1e12;
const COEFFICIENTS: &str = "coefficients";
/// With one of these beside `coefficients`, the input is also a turn.
const TURN_KEYS: [&str; 5] = ["prompt", "text", "content", "messages", "prefix"];

pub struct SteerNode {
    generation: GenerationNode,
    /// Where vectors go that name no layer.
    block: usize,
    /// The factor on the vectors of each block.
    scales: Norms,
    apply_to: ApplyTo,
    text_commands: bool,
    bank: Bank,
    _kept: (Vec<Cached<Vec<f32>>>, Option<Cached<Norms>>),
}

impl Node for SteerNode {
    const TYPE: &'static str = "LlamaCppSteerNode";
    const SPEAKS: bool = true;
    type Params = SteerParams;

    fn configure(params: Value) -> Result<Self::Params, NodeError> {
        SteerParams::read(params)
    }

    fn start(params: &Self::Params) -> Result<Self, NodeError> {
        let generation = GenerationNode::start(&params.talking)?;
        let model = &generation.loaded().model;
        let mut bank = Bank::new(model.hidden_size(), params.max_coefficient);
        let (mut kept_directions, mut first_blocks) = (Vec::new(), Vec::new());
        for (index, entry) in params.vectors.iter().enumerate() {
            let about = |error: NodeError| error.about(&format!("vectors[{index}]"));
            let declared = sources::read(&generation, entry, params.layer).map_err(about)?;
            let is_placeholder = declared.vectors.is_empty();
            bank.declare(
                &entry.label,
                entry.coefficient,
                declared.block,
                is_placeholder,
            )?;
            first_blocks.push(
                declared
                    .vectors
                    .first()
                    .map(|(block, _)| *block)
                    .or(declared.block),
            );
            for (block, values) in declared.vectors {
                bank.insert(&entry.label, block, values).map_err(about)?;
            }
            kept_directions.extend(declared.kept);
        }
        // A manifest whose vectors all have their layers need not name one more.
        let block = match (params.layer, first_blocks.first()) {
            (None, Some(&Some(first))) if !first_blocks.contains(&None) => first,
            (layer, _) => generation.hookable_layer(layer.unwrap_or(DEFAULT_LAYER))?,
        };
        let (scales, kept_norms) = match params.layer_norm_value {
            LayerNorm::Fixed(scale) => (vec![scale; model.layer_count()], None),
            LayerNorm::Measured(_) => {
                let (norms, kept) = measure::typical_norms(generation.loaded())?;
                (norms, Some(kept))
            }
        };
        let mut node = Self {
            generation,
            block,
            scales,
            apply_to: params.apply_to,
            text_commands: params.talking.common.text_commands,
            bank,
            _kept: (kept_directions, kept_norms),
        };
        node.change(|_| Ok(()))?;
        Ok(node)
    }

    fn error_counter(&self) -> Option<ErrorCounter> {
        self.generation.error_counter()
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        let input = if self.text_commands {
            input.with_text_commands()
        } else {
            input
        };
        let reply = match input {
            Input::Command(command) if command.name == COEFFICIENTS => {
                output.json(self.handle_command(command)?);
                return Ok(());
            }
            Input::Command(command) if command.name == "set_steering" => {
                let mut changes = affect::coefficients(&command)?;
                changes.retain(|label, _| self.bank.has_label(label));
                return self.change(|bank| bank.set_coefficients(&changes));
            }
            Input::Json(ref frame) if is_foreign(frame) => {
                return self.generation.handle(input, output);
            }
            Input::Tensor(tensor) => self.register_tensor(tensor),
            Input::Json(mut input) if input.contains_key(COEFFICIENTS) => {
                let changes = input.shift_remove(COEFFICIENTS).unwrap_or_default();
                let reply = self.set_coefficients(&changes);
                if reply.is_ok() && TURN_KEYS.iter().any(|&key| input.contains_key(key)) {
                    return self.generation.handle(Input::Json(input), output);
                }
                reply
            }
            Input::Json(input) if input.contains_key("positive") => {
                self.register_examples(input, &output.interrupt)
            }
            other => return self.generation.handle(other, output),
        };
        match reply {
            Ok(reply) => output.json(reply),
            Err(error) => {
                output.error(&error) && !self.is_replying() && output.send(Frame::EndOfText)
            }
        };
        Ok(())
    }

    fn prepare(&mut self) {
        self.generation.prepare();
    }

    fn is_replying(&self) -> bool {
        self.generation.is_replying()
    }
}

impl SteerNode {
    /// Steers the next turns by the changed bank, or changes nothing.
    fn change(
        &mut self,
        change: impl FnOnce(&mut Bank) -> Result<(), NodeError>,
    ) -> Result<(), NodeError> {
        let mut bank = self.bank.clone();
        change(&mut bank)?;
        let mut deltas: Vec<_> = (bank.sums().into_iter())
            .map(|(block, sum)| (block, (sum * self.scales[block] as f32).to_vec()))
            .collect();
        deltas.retain(|(_, delta)| delta.iter().any(|&value| value != 0.0));
        let delta_norm = norm(deltas.iter().flat_map(|(_, delta)| delta));
        if delta_norm.is_nan() || delta_norm > MAX_DELTA_NORM {
            return Err(NodeError::input(format!(
                "the steering is too strong: its norm is {delta_norm:e}, and the limit is \
                 {MAX_DELTA_NORM:e}"
            )));
        }
        let report = json!({"steering": {
            "layer": self.block,
            "layers": deltas.iter().map(|(block, _)| block).collect::<Vec<_>>(),
            "layer_norm": self.scales[self.block],
            "delta_norm": delta_norm,
            "coefficients": bank.coefficients(),
            "applied": !deltas.is_empty(),
            "mode": self.apply_to,
        }});
        let steering = Steering::new(deltas, self.apply_to == ApplyTo::All);
        self.generation.set_steering(steering, report);
        self.bank = bank;
        Ok(())
    }

    fn handle_command(&mut self, mut command: Command) -> Result<Value, NodeError> {
        let nested = command
            .payload
            .get_mut(COEFFICIENTS)
            .filter(|it| it.is_object());
        let changes = nested.map(Value::take);
        self.set_coefficients(&changes.unwrap_or_else(|| command.payload.into()))
    }

    fn set_coefficients(&mut self, changes: &Value) -> Result<Value, NodeError> {
        let changes = changes.as_object().ok_or_else(|| {
            NodeError::input(format!(
                "`coefficients` is {}, but must be an object of labels and numbers",
                abridged(changes)
            ))
        })?;
        self.change(|bank| bank.set_coefficients(changes))?;
        Ok(json!({"status": "coefficients_updated"}))
    }

    /// The layer in the manifest's entry, else the one that came with the vector, else the node's.
    fn block_for(&self, label: &str, layer: Option<i32>) -> Result<usize, NodeError> {
        match (self.bank.declared_block(label), layer) {
            (Some(block), _) => Ok(block),
            (None, Some(layer)) => self.generation.hookable_layer(layer),
            (None, None) => Ok(self.block),
        }
    }

    fn register(
        &mut self,
        label: &str,
        block: usize,
        values: Vec<f32>,
    ) -> Result<Value, NodeError> {
        self.change(|bank| bank.insert(label, block, values))?;
        Ok(json!({"status": "vector_registered", "label": label}))
    }

    fn register_tensor(&mut self, tensor: Tensor) -> Result<Value, NodeError> {
        let metadata = &tensor.metadata;
        let label = (metadata["emotion"].as_str().or(metadata["label"].as_str()))
            .or(self.bank.only_placeholder().filter(|_| metadata.is_null()))
            .map(str::to_owned)
            .ok_or_else(|| {
                NodeError::input(
                    "the tensor needs `label` or `emotion` in its metadata; an array without \
                     metadata needs exactly one entry of `vectors` that has no source",
                )
            })?;
        if tensor.shape.iter().filter(|&&size| size != 1).count() > 1 {
            let message = format!("the tensor's shape is {:?}, not one vector", tensor.shape);
            return Err(NodeError::input(message));
        }
        let layer = serde_json::from_value(metadata["layer"].clone()).map_err(|_| {
            let layer = abridged(&metadata["layer"]);
            NodeError::input(format!(
                "the tensor's `layer` is {layer}, which names no layer"
            ))
        })?;
        self.register(&label, self.block_for(&label, layer)?, tensor.values)
    }

    fn register_examples(
        &mut self,
        input: Map<String, Value>,
        interrupt: &Interrupt,
    ) -> Result<Value, NodeError> {
        let input: ExamplesInput = parse_input(input)?;
        let block = self.block_for(&input.label, input.layer)?;
        self.generation.recover()?;
        let (loaded, pooling) = (self.generation.loaded(), input.pooling.into());
        let (values, _) = measure::direction(loaded, &input.examples, block, pooling, interrupt)?;
        self.register(&input.label, block, values)
    }
}
