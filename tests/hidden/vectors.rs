//! Where the steering node's vectors come from, and what it refuses.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tempfile::NamedTempFile;
use test_support::{Frame, STEER, Session, merged, model};

use crate::{TINY_WIDTH, complete, report, sines, tiny_steer};

fn bytes(values: &[f32]) -> Vec<u8> {
    values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect()
}

fn tensor(values: &[f32], metadata: Value) -> Frame {
    Frame::Tensor {
        data: bytes(values),
        shape: vec![values.len() as i32],
        dtype: 0,
        metadata: Some(metadata),
    }
}

fn array(values: &[f32]) -> Frame {
    Frame::Numpy {
        data: bytes(values),
        shape: vec![1, values.len()],
        dtype: "float32".into(),
        strides: vec![4 * values.len() as isize, 4],
        c_contiguous: true,
        f_contiguous: false,
    }
}

fn file(content: Vec<u8>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    file
}

fn npy_file(values: &[f32]) -> NamedTempFile {
    let header = format!(
        "{{'descr': '<f4', 'fortran_order': False, 'shape': ({},), }}",
        values.len()
    );
    let header = format!("{header:117}\n");
    file(
        [
            b"\x93NUMPY\x01\x00\x76\x00",
            header.as_bytes(),
            &bytes(values),
        ]
        .concat(),
    )
}

fn gguf_file(layers: [u64; 2]) -> NamedTempFile {
    let directions = layers.map(|layer| (layer, sines(TINY_WIDTH, layer as f64)));
    file(files::encode_control_vector(
        "llama",
        &BTreeMap::from(directions),
    ))
}

fn with_vector(source: Value) -> Session {
    let vector = merged(json!({"label": "v", "coefficient": 1}), source);
    tiny_steer("tiny-llama", json!({"vectors": [vector]}))
}

#[test]
fn every_source_of_one_vector_steers_alike() {
    let values = sines(TINY_WIDTH, 1.0);
    let expected = complete(&with_vector(json!({"values": values})), "Hi").spoken();

    let (npy, gguf) = (npy_file(&values), gguf_file([1, 2]));
    for source in [
        json!({"path": npy.path()}),
        json!({"path": gguf.path(), "layer": 1}),
    ] {
        assert_eq!(complete(&with_vector(source), "Hi").spoken(), expected);
    }
    let labelled = json!({"label": "v"});
    for (entry, frame) in [
        (json!({}), tensor(&values, json!({"emotion": "v"}))),
        (
            json!({"layer": 1}),
            tensor(&values, json!({"label": "v", "layer": 3})),
        ),
        (json!({}), array(&values)),
        (
            json!({}),
            Frame::Json(
                json!({"kind": "tensor", "shape": [128], "values": values, "metadata": labelled}),
            ),
        ),
    ] {
        let node = with_vector(entry);
        let before = complete(&node, "Hi");
        assert_eq!(report(&before)["applied"], false);
        assert_ne!(before.spoken(), expected);
        let reply = node.send(frame);
        assert_eq!(reply.frames.len(), 1);
        assert_eq!(reply.json().next().unwrap()["status"], "vector_registered");
        assert_eq!(complete(&node, "Hi").spoken(), expected);
    }
}

#[test]
fn a_bad_update_is_an_error_and_changes_nothing() {
    let good = sines(TINY_WIDTH, 1.0);
    let node = with_vector(json!({"values": good}));
    let expected = complete(&node, "Hi");
    let label = || json!({"label": "v"});
    let coefficients = |changes| Frame::Json(json!({"coefficients": changes}));
    for (frame, cause) in [
        (
            tensor(&good[1..], label()),
            "127 values, but the model's hidden size is 128",
        ),
        (tensor(&[f32::NAN; TINY_WIDTH], label()), "NaN at index 0"),
        (tensor(&[1e37; TINY_WIDTH], label()), "too strong"),
        (
            tensor(&good, json!({"label": "v", "layer": 4})),
            "layers 0 to 3",
        ),
        (tensor(&good, json!({"model": "x"})), "`label`"),
        (array(&good), "`label`"),
        (
            coefficients(json!({"v": 0, "w": 1})),
            "label \"w\"; the labels are [\"v\"]",
        ),
        (coefficients(json!({"v": "high"})), "must be a number"),
        (coefficients(json!([1])), "`coefficients`"),
    ] {
        let reply = node.send(frame).ended();
        assert!(reply.error().contains(cause), "{}", reply.error());
    }
    let after = complete(&node, "Hi");
    assert_eq!(
        (after.spoken(), report(&after)),
        (expected.spoken(), report(&expected))
    );
}

#[test]
fn coefficients_also_come_as_a_command_or_with_a_turn() {
    let node = with_vector(json!({"values": sines(TINY_WIDTH, 1.0)}));
    node.command("coefficients", json!({"v": -0.5})).ok();
    assert_eq!(report(&node.turn("Hi"))["coefficients"], json!({"v": -0.5}));
    let reply = node
        .json(json!({"coefficients": {"v": 3}, "text": "Hi"}))
        .ended();
    assert_eq!(report(&reply)["coefficients"], json!({"v": 1.0}));
}

#[test]
fn bad_params_are_refused_with_their_cause() {
    let (short, gguf, deep) = (npy_file(&[1.0, 2.0]), gguf_file([1, 2]), gguf_file([1, 9]));
    let vector = |source| json!({"vectors": [merged(json!({"label": "v"}), source)]});
    for (params, cause) in [
        (json!({"layer": null}), "layer 21 is out of range"),
        (json!({"layer_norm_value": "big"}), "\"auto\""),
        (json!({"apply_to": "prompt"}), "\"response\" or \"all\""),
        (json!({"max_coefficient": -1}), "`max_coefficient` is -1"),
        (json!({"generation": {"temperature": "hot"}}), "temperature"),
        (json!({"generation": 3}), "`generation` is 3"),
        (
            json!({"vectors": [{"label": "v"}, {"label": "v"}]}),
            "vectors[1]: the label",
        ),
        (json!({"model_path": model("minilm")}), "cannot generate"),
        (
            vector(json!({"values": [1, 2]})),
            "vectors[0]: the vector has 2 values",
        ),
        (
            vector(json!({"values": [1], "path": "a.npy"})),
            "one source",
        ),
        (vector(json!({"path": short.path()})), "hidden size is 128"),
        (vector(json!({"path": "/no/such.npy"})), "/no/such.npy"),
        (
            vector(json!({"path": deep.path()})),
            "layer 9 is out of range",
        ),
        (
            vector(json!({"path": gguf.path(), "layer": 3})),
            "no vector for layer 3",
        ),
        (vector(json!({"positive": ["a"]})), "one in `negative`"),
        (
            vector(json!({"positive": ["a"], "negative": ["a"]})),
            "no direction",
        ),
    ] {
        let base = json!({"model_path": model("tiny-llama"), "layer": 1, "context_size": 256});
        let refusal = Session::refusal(STEER, merged(base, params));
        assert!(refusal.contains(cause), "{refusal}");
    }
}
