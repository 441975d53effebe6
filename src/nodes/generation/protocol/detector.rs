//! The frames of a voice detector, and of a detector of turns.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::field::Field;
use super::foreign::is_report;
use crate::nodes::NodeError;

const MAX_REPORT_SECONDS: f64 = 3600.0;

pub enum Detection {
    Report(Report),
    /// Another model's probability that the user's turn has ended.
    Opinion(f32),
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Report {
    /// `None` if the report does not say how much audio it covers.
    pub duration: Option<Duration>,
    /// `None` from a detector that tells only where speech starts and ends.
    pub has_speech: Option<bool>,
    pub is_speech_start: bool,
    pub is_speech_end: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct DetectorFrame {
    has_speech: Field<bool>,
    speech_probability: Field<f32>,
    is_speech_start: Field<bool>,
    is_speech_end: Field<bool>,
    samples: Field<f64>,
    sample_rate: Field<f64>,
    prob_endpoint: Field<f32>,
}

impl Detection {
    /// `None` if the frame is not a detector's.
    pub fn read(frame: &Map<String, Value>) -> Option<Result<Self, NodeError>> {
        let is_labelled = |label: &str| {
            (["type", "kind"].iter()).any(|&key| frame.get(key).is_some_and(|it| it == label))
        };
        let fields = || DetectorFrame::deserialize(frame).map_err(|error| error.to_string());
        let detection = if is_labelled("turn_classification") {
            fields().and_then(DetectorFrame::opinion)
        } else if is_report(frame) && !is_labelled("interruption") && !is_labelled("resumed") {
            fields().and_then(DetectorFrame::report)
        } else {
            return None;
        };
        Some(detection.map_err(|problem| NodeError::input(format!("the detector's {problem}"))))
    }
}

impl DetectorFrame {
    fn opinion(self) -> Result<Detection, String> {
        let probability = self.prob_endpoint.within(0.0..=1.0);
        (probability.required("prob_endpoint", "a number from 0 to 1")).map(Detection::Opinion)
    }

    fn report(self) -> Result<Detection, String> {
        let flag = |field: Field<bool>, key| field.optional(key, "a boolean");
        let probability = (self.speech_probability.within(0.0..=1.0))
            .optional("speech_probability", "a number from 0 to 1")?;
        let rate = (self.sample_rate.within(1.0..=1e9)).optional("sample_rate", "1 or more")?;
        let most = rate.map_or(f64::MAX, |rate| rate * MAX_REPORT_SECONDS);
        let samples = (self.samples.within(0.0..=most))
            .optional("samples", "a count of an hour's samples or fewer")?;
        Ok(Detection::Report(Report {
            duration: (samples.zip(rate))
                .map(|(count, rate)| Duration::from_secs_f64(count / rate)),
            has_speech: flag(self.has_speech, "has_speech")?.or(probability.map(|it| it > 0.5)),
            is_speech_start: flag(self.is_speech_start, "is_speech_start")? == Some(true),
            is_speech_end: flag(self.is_speech_end, "is_speech_end")? == Some(true),
        }))
    }
}
