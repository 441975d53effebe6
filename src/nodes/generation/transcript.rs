//! A recogniser's frames, and what they add up to.

use serde_json::{Map, Value};

use super::words::{join_words, same_words};
use crate::nodes::NodeError;
use crate::nodes::params::abridged;

/// Hours of speech. It bounds what pieces can add up to.
const MAX_UTTERANCE_BYTES: usize = 1 << 20;
pub const TYPES: [&str; 5] = ["delta", "correction", "partial", "interim", "final"];

#[derive(Debug, Clone, PartialEq)]
pub struct Utterance {
    pub text: String,
    pub id: Option<Value>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stage {
    Partial,
    Final,
}

pub struct Transcript {
    stage: Stage,
    /// Its text is only the new words.
    is_piece: bool,
    utterance: Utterance,
}

impl Transcript {
    /// `None` if the frame is not a recogniser's. An error comes with the stage that was meant.
    pub fn parse(frame: &Map<String, Value>) -> Option<Result<Self, (Stage, NodeError)>> {
        let get = |key: &str| frame.get(key).filter(|value| !value.is_null());
        let flags = ["is_final", "is_partial", "eou", "eou_detected"];
        let kind = (get("type").and_then(Value::as_str)).filter(|kind| TYPES.contains(kind));
        let has_text = get("text").or(get("transcript")).is_some();
        if kind.is_none() && !(has_text && flags.into_iter().any(|key| get(key).is_some())) {
            return None;
        }
        let wrong = |key: &str, allowed: &str| {
            let found = get(key).map_or("missing".into(), abridged);
            NodeError::input(format!(
                "the transcript's `{key}` is {found}, but must be {allowed}"
            ))
        };
        if let Some(key) =
            (flags.into_iter()).find(|key| get(key).is_some_and(|it| !it.is_boolean()))
        {
            return Some(Err((Stage::Partial, wrong(key, "a boolean"))));
        }
        let [is_final, is_partial, eou, eou_detected] = flags.map(|key| get(key)?.as_bool());
        let says_partial = is_final == Some(false) || is_partial == Some(true);
        let says_final = is_final == Some(true) || is_partial == Some(false) || eou == Some(true);
        let whole_text = if get("text").is_none() && has_text {
            "transcript"
        } else {
            "text"
        };
        let (stage, is_piece, key) = match (kind, eou_detected) {
            (Some("delta" | "correction"), _) => (Stage::Partial, false, "transcript"),
            _ if says_partial => (Stage::Partial, false, whole_text),
            (Some("partial" | "interim"), _) => (Stage::Partial, false, whole_text),
            _ if says_final || kind.is_some() => (Stage::Final, false, whole_text),
            (_, Some(true)) => (Stage::Final, true, whole_text),
            (_, is_over) => (Stage::Partial, is_over.is_some(), whole_text),
        };
        let Some(text) = get(key).and_then(Value::as_str) else {
            return Some(Err((stage, wrong(key, "a string"))));
        };
        Some(Ok(Self {
            stage,
            is_piece,
            utterance: Utterance {
                text: text.to_owned(),
                id: get("utterance_id").cloned(),
            },
        }))
    }
}

/// Adds pieces up, and knows a final that comes twice.
#[derive(Default)]
pub struct Listener {
    /// The pieces so far, as they came and with spaces between them.
    verbatim: String,
    spaced: String,
    /// Whether this recogniser writes the spaces between its pieces, which may then split words.
    sends_spaces: bool,
    last_answered: Option<Utterance>,
}

impl Listener {
    /// The utterance so far. `None` for a repeat of the last final.
    pub fn receive(&mut self, frame: Transcript) -> Result<Option<(Stage, Utterance)>, NodeError> {
        let mut utterance = frame.utterance;
        if frame.is_piece {
            utterance.text = self.add_piece(&utterance.text)?.to_owned();
        }
        if frame.stage == Stage::Final {
            self.clear_pieces();
        }
        utterance.text = utterance.text.trim().to_owned();
        let is_repeat = self.last_answered.as_ref().is_some_and(|last| {
            last.id.is_some() && last.id == utterance.id && same_words(&last.text, &utterance.text)
        });
        Ok((!is_repeat).then_some((frame.stage, utterance)))
    }

    pub fn answered(&mut self, utterance: Option<Utterance>) {
        self.last_answered = utterance;
    }

    pub fn clear_pieces(&mut self) {
        self.verbatim.clear();
        self.spaced.clear();
    }

    fn add_piece(&mut self, piece: &str) -> Result<&str, NodeError> {
        let bytes = self.verbatim.len() + piece.len();
        if bytes > MAX_UTTERANCE_BYTES {
            self.clear_pieces();
            return Err(NodeError::too_large(
                "utterance",
                bytes,
                MAX_UTTERANCE_BYTES,
            ));
        }
        self.sends_spaces |= piece.trim() != piece && !piece.trim().is_empty();
        self.verbatim.push_str(piece);
        join_words(&mut self.spaced, piece);
        Ok(if self.sends_spaces {
            &self.verbatim
        } else {
            &self.spaced
        })
    }
}
