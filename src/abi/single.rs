//! Folds a call's frames into the one frame that `process` returns.

use serde_json::{Value, json};

use crate::nodes::frames::{Frame, SPOKEN_CHANNEL};

/// A reply that is only speech gives its text, a lone frame gives itself, and anything else
/// gives `{"kind": "frames"}`.
pub fn merge(frames: Vec<Frame>) -> Frame {
    let mut merged: Vec<Frame> = Vec::new();
    let mut is_turn = false;
    for frame in frames {
        match (merged.last_mut(), frame) {
            (_, Frame::EndOfText) => is_turn = true,
            (
                Some(Frame::Text { channel, text }),
                Frame::Text {
                    channel: on,
                    text: more,
                },
            ) if *channel == on => {
                text.push_str(&more);
            }
            (_, frame) => merged.push(frame),
        }
    }
    match merged.len() {
        0 if is_turn => Frame::Text {
            channel: SPOKEN_CHANNEL.into(),
            text: String::new(),
        },
        1 => merged.remove(0),
        _ => {
            let frames: Vec<_> = merged.into_iter().map(as_json).collect();
            Frame::Json(json!({"kind": "frames", "frames": frames}))
        }
    }
}

fn as_json(frame: Frame) -> Value {
    match frame {
        Frame::Text { channel, text } => json!({"kind": "text", "channel": channel, "text": text}),
        Frame::Json(value) => value,
        Frame::Tensor(tensor, _) => tensor.to_json(),
        Frame::EndOfText => Value::Null,
    }
}
