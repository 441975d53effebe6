//! A recogniser's frames.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::field::Field;
use crate::nodes::NodeError;

/// The spellings of [`Kind`].
pub const KINDS: [&str; 5] = ["delta", "correction", "partial", "interim", "final"];

/// The keys that recognisers use. Each has a few of them.
#[derive(Default, Deserialize)]
#[serde(default)]
struct TranscriptFrame {
    r#type: Field<Kind>,
    text: Field<String>,
    transcript: Field<String>,
    /// With either, a correction's `text` is all the words so far.
    stable_text: Field<String>,
    unstable_text: Field<String>,
    is_final: Field<bool>,
    is_partial: Field<bool>,
    eou: Field<bool>,
    /// With it, `text` is only the new words.
    eou_detected: Field<bool>,
    utterance_id: Option<Value>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Delta,
    Correction,
    Partial,
    Interim,
    Final,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stage {
    Partial,
    Final,
}

pub struct Transcript {
    pub stage: Stage,
    pub text: String,
    /// Its text is only the new words.
    pub is_piece: bool,
    pub utterance_id: Option<Value>,
}

impl Transcript {
    /// `None` if the frame is not a recogniser's. An error comes with the stage that was meant.
    pub fn read(frame: &Map<String, Value>) -> Option<Result<Self, (Stage, NodeError)>> {
        let frame = TranscriptFrame::deserialize(frame).ok()?;
        let has_text = frame.text.is_present() || frame.transcript.is_present();
        let flags = [
            &frame.is_final,
            &frame.is_partial,
            &frame.eou,
            &frame.eou_detected,
        ];
        let is_transcript =
            frame.r#type.valid().is_some() || has_text && flags.iter().any(|it| it.is_present());
        let explain = |(stage, problem)| {
            (
                stage,
                NodeError::input(format!("the transcript's {problem}")),
            )
        };
        is_transcript.then(|| frame.interpret().map_err(explain))
    }
}

impl TranscriptFrame {
    fn interpret(self) -> Result<Transcript, (Stage, String)> {
        let flag = |field: Field<bool>, key| {
            field
                .optional(key, "a boolean")
                .map_err(|it| (Stage::Partial, it))
        };
        let (is_final, is_partial) = (
            flag(self.is_final, "is_final")?,
            flag(self.is_partial, "is_partial")?,
        );
        let (eou, eou_detected) = (
            flag(self.eou, "eou")?,
            flag(self.eou_detected, "eou_detected")?,
        );
        let says_partial = is_final == Some(false) || is_partial == Some(true);
        let says_final = is_final == Some(true) || is_partial == Some(false) || eou == Some(true);
        let kind = self.r#type.valid().copied();
        let (stage, is_piece) = match (kind, eou_detected) {
            (Some(Kind::Delta | Kind::Correction | Kind::Partial | Kind::Interim), _) => {
                (Stage::Partial, false)
            }
            _ if says_partial => (Stage::Partial, false),
            _ if says_final || kind.is_some() => (Stage::Final, false),
            (_, Some(true)) => (Stage::Final, true),
            (_, is_over) => (Stage::Partial, is_over.is_some()),
        };
        // The `text` of these is only what changed.
        let is_whole = !self.transcript.is_present()
            && (self.stable_text.is_present() || self.unstable_text.is_present());
        let is_change = !is_whole && matches!(kind, Some(Kind::Delta | Kind::Correction));
        let text = if is_change || self.transcript.is_present() && !self.text.is_present() {
            self.transcript.required("transcript", "a string")
        } else {
            self.text.required("text", "a string")
        };
        Ok(Transcript {
            stage,
            text: text.map_err(|problem| (stage, problem))?,
            is_piece,
            utterance_id: self.utterance_id,
        })
    }
}
