//! The frames of one call, and ways to look at them.

use llama_node::Frame;
use remotemedia_plugin_sdk::types::split_text_str;
use serde_json::Value;

pub const SENTINEL: &str = "<|text_end|>";

#[derive(Debug, Clone, PartialEq)]
pub struct Tensor {
    pub shape: Vec<usize>,
    pub values: Vec<f32>,
    pub metadata: Value,
}

#[derive(Debug)]
pub struct Reply {
    pub frames: Vec<Frame>,
}

impl Reply {
    /// The text frames of a channel, without the sentinel. Untagged text is on `tts`.
    pub fn chunks(&self, channel: &str) -> Vec<&str> {
        let texts = self.frames.iter().filter_map(|frame| match frame {
            Frame::Text(text) if text != SENTINEL => Some(split_text_str(text)),
            _ => None,
        });
        texts
            .filter(|(on, _)| *on == channel)
            .map(|(_, text)| text)
            .collect()
    }

    pub fn spoken(&self) -> String {
        self.chunks("tts").concat()
    }

    pub fn json(&self) -> impl Iterator<Item = &Value> {
        self.frames.iter().filter_map(|frame| match frame {
            Frame::Json(value) => Some(value),
            _ => None,
        })
    }

    pub fn all(&self, kind: &str) -> Vec<&Value> {
        self.json().filter(|value| value["kind"] == kind).collect()
    }

    /// The only Json frame of this kind.
    #[track_caller]
    pub fn one(&self, kind: &str) -> &Value {
        match self.all(kind)[..] {
            [value] => value,
            _ => panic!("expected one {kind} frame in {:?}", self.frames),
        }
    }

    /// The message of the only error frame.
    #[track_caller]
    pub fn error(&self) -> &str {
        self.one("error")["message"].as_str().expect("a message")
    }

    /// A count from the `turn_end` frame.
    #[track_caller]
    pub fn stat(&self, name: &str) -> u64 {
        self.one("turn_end")[name].as_u64().expect("a count")
    }

    /// The tensors in the default format.
    pub fn tensors(&self) -> Vec<Tensor> {
        let tensor = |frame: &Frame| match frame {
            Frame::Tensor {
                data,
                shape,
                metadata,
                ..
            } => Some(Tensor {
                shape: shape.iter().map(|&size| size as usize).collect(),
                values: (data.as_chunks().0.iter())
                    .map(|bytes| f32::from_le_bytes(*bytes))
                    .collect(),
                metadata: metadata.clone().unwrap_or_default(),
            }),
            _ => None,
        };
        self.frames.iter().filter_map(tensor).collect()
    }

    /// Checks that the sentinel comes once, and last.
    #[track_caller]
    pub fn ended(self) -> Self {
        let first = (self.frames.iter())
            .position(|frame| matches!(frame, Frame::Text(text) if text == SENTINEL));
        assert_eq!(
            first.map(|index| index + 1),
            Some(self.frames.len()),
            "the sentinel must come once, and last: {:?}",
            self.frames
        );
        self
    }

    /// Checks that no frame is an error.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.all("error"), Vec::<&Value>::new());
        self
    }
}

pub fn cosine(a: &[f32], b: &[f32]) -> f64 {
    assert_eq!(a.len(), b.len());
    let dot = |a: &[f32], b: &[f32]| -> f64 {
        (a.iter().zip(b))
            .map(|(&x, &y)| f64::from(x) * f64::from(y))
            .sum()
    };
    dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()
}
