//! Frames that a node cannot use.

use serde_json::json;
use test_support::{ACTIVATION, EMBEDDING, Frame, Reply, STEER, Session};

use crate::{FIRST, Witness, assert_error, assert_names, exact};

fn send_bytes(session: &Session, bytes: &[u8]) -> Reply {
    let frames = session
        .node
        .call_encoded(bytes.to_vec())
        .collect::<Result<_, _>>();
    Reply {
        frames: frames.expect("a call returns Ok, also for bad input"),
    }
}

fn encoders() -> [Session; 2] {
    [
        Session::open(EMBEDDING, "tiny-llama", json!({})),
        Session::open(ACTIVATION, "tiny-llama", json!({"layers": [1]})),
    ]
}

#[test]
fn an_undecodable_frame_is_an_error_that_closes_the_turn() {
    let witness = Witness::new(json!({}));
    let encoders = encoders();
    // MessagePack: nothing, a reserved byte, an unknown kind, bad UTF-8, and a length of 4 GiB.
    for bytes in [
        &b""[..],
        b"\xC1",
        b"\x81\xA5Smell\x01",
        b"\x81\xA4Text\xA2\xFF\xFE",
        b"\x81\xA4Text\xDB\xFF\xFF\xFF\xFFa",
        b"\x81\xA4Json\xDD\xFF\xFF\xFF\xFF\x01",
    ] {
        assert_error(
            &send_bytes(&witness.session, bytes).ended(),
            "invalid_input",
            "cannot decode",
        );
        for encoder in &encoders {
            let reply = send_bytes(encoder, bytes);
            assert_error(&reply, "invalid_input", "cannot decode");
            assert_eq!(reply.frames.len(), 1);
        }
    }
    witness.lost_nothing();
}

#[test]
fn text_with_a_nul_byte_or_with_nothing_is_refused() {
    let witness = Witness::new(json!({}));
    let encoders = encoders();
    for (frame, cause) in [
        (Frame::Text("a\0b".into()), "NUL byte at offset 1"),
        (Frame::Json(json!({"text": "a\0b"})), "NUL byte at offset 1"),
        (Frame::Text(String::new()), "empty"),
        (Frame::Json(json!({"text": ""})), "empty"),
        (Frame::Json(json!([1])), "must be an object"),
        (Frame::Json(json!({"text": 7})), "text"),
        (Frame::Binary(vec![1]), "not supported"),
    ] {
        assert_names(witness.session.send(frame.clone()).ended().error(), cause);
        for encoder in &encoders {
            assert_names(encoder.send(frame.clone()).error(), cause);
        }
    }
    witness.lost_nothing();
    for encoder in &encoders {
        assert_eq!(encoder.text(FIRST).ok().tensors().len(), 1);
    }
}

#[test]
fn a_token_id_out_of_range_is_refused_with_the_range() {
    let witness = Witness::new(json!({}));
    for id in [-1, 260, 1 << 32, i64::MAX] {
        let cause = format!("token id {id} is out of range: the vocabulary has ids 0 to 259");
        let reply = witness
            .session
            .command("detokenize", json!({"tokens": [65, id]}));
        assert_error(&reply, "invalid_input", &cause);
        let biased = json!({"text": FIRST, "logit_bias": [[id, 1]]});
        assert_names(witness.session.json(biased).ended().error(), &cause);
    }
    let by_id = json!({"text": FIRST, "grammar": "root ::= <[260]>"});
    assert_names(witness.session.json(by_id).ended().error(), "260");
    witness.lost_nothing();
}

#[test]
fn a_tensor_whose_shape_and_data_disagree_is_refused() {
    let session = Session::greedy(STEER, "tiny-llama", exact(json!({"layer": 1})));
    let label = json!({"label": "calm"});
    let tensor = |bytes: usize, shape: &[i32], dtype| Frame::Tensor {
        data: vec![1; bytes],
        shape: shape.to_vec(),
        dtype,
        metadata: Some(label.clone()),
    };
    let array = Frame::Numpy {
        data: vec![1; 8],
        shape: vec![usize::MAX, 2],
        dtype: "float32".into(),
        strides: vec![8, 4],
        c_contiguous: true,
        f_contiguous: false,
    };
    let listed = json!({"kind": "tensor", "shape": [128], "values": [1.0], "metadata": label});
    for (frame, cause) in [
        (tensor(8, &[128], 0), "[128], but its data holds 2 values"),
        (tensor(511, &[128], 0), "511 bytes"),
        (tensor(512, &[-128], 0), "negative"),
        (tensor(512, &[i32::MAX; 4], 0), "holds 128 values"),
        (tensor(512, &[128], 9), "dtype is 9"),
        (tensor(8, &[2], 0), "128"),
        (array, "holds 2 values"),
        (Frame::Json(listed), "holds 1 values"),
    ] {
        assert_names(session.send(frame).error(), cause);
    }
    let registered = session.send(tensor(512, &[128], 0)).ok();
    assert_eq!(
        registered.json().next().unwrap()["status"],
        "vector_registered"
    );
}
