mod cases;
mod properties;

use std::time::Duration;

use super::{Action, Floor};
use crate::nodes::generation::params::TurnTaking;
use crate::nodes::generation::protocol::{Report, Stage, Transcript};

const STEP_MS: u32 = 20;

/// A floor behind a detector, with a model that is sure of every end but "of".
struct Call {
    floor: Floor,
    actions: Vec<Action>,
    is_in_speech: bool,
}

impl Call {
    fn new(params: TurnTaking) -> Self {
        Self {
            floor: Floor::new(params, 170),
            actions: Vec::new(),
            is_in_speech: false,
        }
    }

    fn reports(&mut self, has_speech: bool, milliseconds: u32) -> &mut Self {
        for _ in 0..milliseconds / STEP_MS {
            let was_in_speech = std::mem::replace(&mut self.is_in_speech, has_speech);
            let report = Report {
                duration: None,
                has_speech: Some(has_speech),
                is_speech_start: has_speech && !was_in_speech,
                is_speech_end: !has_speech && was_in_speech,
            };
            let mut oracle = |words: &str| Some(if words.ends_with("of") { 0.0 } else { 1.0 });
            let lasted = Duration::from_millis(STEP_MS.into());
            self.actions
                .extend(self.floor.hear_report(&report, lasted, &mut oracle));
        }
        self
    }

    fn speech(&mut self, milliseconds: u32) -> &mut Self {
        self.reports(true, milliseconds)
    }

    fn silence(&mut self, milliseconds: u32) -> &mut Self {
        self.reports(false, milliseconds)
    }

    fn transcript(&mut self, stage: Stage, text: &str) -> &mut Self {
        let transcript = Transcript {
            stage,
            text: text.into(),
            is_piece: false,
            utterance_id: None,
        };
        self.actions
            .extend(self.floor.hear_words(transcript).unwrap());
        self
    }

    fn partial(&mut self, text: &str) -> &mut Self {
        self.transcript(Stage::Partial, text)
    }

    fn last(&mut self, text: &str) -> &mut Self {
        self.transcript(Stage::Final, text)
    }

    fn says(&mut self, text: &str) -> &mut Self {
        self.speech(600).silence(40).last(text)
    }

    fn agent(&mut self, text: &str) -> &mut Self {
        self.floor.emitted(text, false);
        self
    }

    /// The actions since it was last called.
    fn log(&mut self) -> Vec<String> {
        let line = |action| match action {
            Action::Answer(turn) => format!("{} @{}", turn.text, turn.silence.as_millis()),
            other => format!("{other:?}"),
        };
        self.actions.drain(..).map(line).collect()
    }
}
