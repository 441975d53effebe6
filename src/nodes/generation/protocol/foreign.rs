//! Tells other nodes' Json from requests. A sentinel in answer to one would disarm barge-in.

use serde_json::{Map, Value};

use super::transcript;

const REQUEST_KEYS: [&str; 6] = [
    "prompt",
    "text",
    "content",
    "messages",
    "prefix",
    "transcript",
];
const DETECTOR_KEYS: [&str; 4] = [
    "has_speech",
    "speech_probability",
    "is_speech_start",
    "is_speech_end",
];
/// A `kind` or `type` made of these words describes a request.
const REQUEST_WORDS: [&str; 20] = [
    "asr",
    "chat",
    "completion",
    "input",
    "json",
    "message",
    "msg",
    "prompt",
    "query",
    "question",
    "request",
    "result",
    "speech",
    "stt",
    "text",
    "transcript",
    "transcription",
    "turn",
    "user",
    "utterance",
];

fn asks(frame: &Map<String, Value>) -> bool {
    REQUEST_KEYS.iter().any(|&key| frame.contains_key(key))
}

pub fn is_report(frame: &Map<String, Value>) -> bool {
    !asks(frame) && DETECTOR_KEYS.iter().any(|&key| frame.contains_key(key))
}

pub fn is_foreign(frame: &Map<String, Value>) -> bool {
    let asks = asks(frame);
    let is_foreign_label = |label: &str| {
        let lower = label.to_lowercase();
        let mut words = lower.split(|it: char| !it.is_alphanumeric());
        !(asks
            && (nearest_transcript_type(label).is_some()
                || words.all(|word| REQUEST_WORDS.contains(&word))))
    };
    let mut labels = ["kind", "type"]
        .into_iter()
        .filter_map(|key| frame.get(key)?.as_str());
    let is_empty_lookup = frame.get("context") == Some(&Value::Null);
    labels.any(is_foreign_label) || is_report(frame) || (!asks && is_empty_lookup)
}

/// The error for a `type` that only nearly names a transcript, which must not pass for a turn.
pub fn mistyped_transcript(frame: &Map<String, Value>) -> Option<String> {
    let kind = frame.get("type")?.as_str()?;
    let meant = nearest_transcript_type(kind)?;
    Some(format!("`type` is {kind:?}; did you mean {meant:?}?"))
}

fn nearest_transcript_type(label: &str) -> Option<&'static str> {
    let lower = label.to_lowercase();
    (transcript::KINDS.into_iter()).find(|known| strsim::osa_distance(known, &lower) <= 1)
}
