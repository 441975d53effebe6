//! Activations, taps and steering, through the built library.

mod activations;
mod adapters;
mod directions;
mod isolation;
mod peer;
mod reference;
mod steering;
mod taps;
mod vectors;

use serde_json::{Value, json};
use test_support::{Reply, STEER, Session, Tensor, merged};

use reference::{assert_close, exact, floats, norm};

const TINY_WIDTH: usize = 128;
const TINY_MODELS: [&str; 4] = ["tiny-llama", "tiny-swa", "tiny-hybrid", "tiny-mamba"];

/// A unit vector. With `step` 1 it is the one that the reference was steered by.
fn sines(width: usize, step: f64) -> Vec<f32> {
    let values: Vec<_> = (1..=width)
        .map(|index| (index as f64 * step).sin() as f32)
        .collect();
    let length = norm(&values);
    values.into_iter().map(|value| value / length).collect()
}

fn complete(node: &Session, prompt: impl Into<Value>) -> Reply {
    let input = json!({"prompt": prompt.into(), "raw": true});
    node.json(input).ok().ended()
}

/// A steering node on a tiny model, strong enough to change its text.
fn tiny_steer(model: &str, params: Value) -> Session {
    let defaults = json!({"layer": 1, "layer_norm_value": 8});
    Session::greedy(STEER, model, exact(merged(defaults, params)))
}

#[track_caller]
fn report(reply: &Reply) -> &Value {
    match reply
        .json()
        .filter_map(|frame| frame.get("steering"))
        .collect::<Vec<_>>()[..]
    {
        [report] => report,
        _ => panic!("expected one report in {:?}", reply.frames),
    }
}

/// The taps of the reply's `index`th token; 0 is the prompt's last.
fn taps_at(reply: &Reply, index: usize) -> Vec<Tensor> {
    let mut taps = reply.tensors();
    taps.retain(|tap| tap.metadata["token_index"] == index);
    taps
}

/// Checks every layer of `expected` against the tensor of that layer.
#[track_caller]
fn assert_states(found: &[Tensor], expected: &Value, least_cosine: f64) {
    for (layer, state) in expected.as_object().unwrap() {
        let number: u64 = layer.parse().unwrap();
        let tensor = found
            .iter()
            .find(|tensor| tensor.metadata["layer"] == number);
        let tensor = tensor.unwrap_or_else(|| panic!("layer {layer} is missing"));
        assert_close(
            &tensor.values,
            &floats(state),
            least_cosine,
            &format!("layer {layer}"),
        );
    }
}
