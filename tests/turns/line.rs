//! A detector and a recogniser in front of a node.

use serde_json::{Value, json};
use test_support::{Frame, Reply, SENTINEL, Session};

const STEP_MS: u32 = 32;

pub struct Line {
    pub session: Session,
    /// Since [`Self::take`].
    pub reply: Reply,
    is_in_speech: bool,
}

pub fn sentinels(reply: &Reply) -> usize {
    (reply.frames.iter())
        .filter(|it| matches!(it, Frame::Text(text) if text == SENTINEL))
        .count()
}

impl Line {
    pub fn new(session: Session) -> Self {
        Self {
            session,
            reply: Reply { frames: Vec::new() },
            is_in_speech: false,
        }
    }

    pub fn json(&mut self, frame: Value) -> &mut Self {
        self.reply.frames.extend(self.session.json(frame).frames);
        self
    }

    pub fn report(&mut self, has_speech: bool, milliseconds: u32) -> &mut Self {
        let was_in_speech = std::mem::replace(&mut self.is_in_speech, has_speech);
        self.json(json!({
            "has_speech": has_speech,
            "is_speech_start": has_speech && !was_in_speech,
            "is_speech_end": !has_speech && was_in_speech,
            "samples": 16 * milliseconds,
            "sample_rate": 16_000,
        }))
    }

    /// One report, so that a long reply cannot end meanwhile.
    pub fn speech(&mut self, milliseconds: u32) -> &mut Self {
        self.report(true, milliseconds)
    }

    pub fn silence(&mut self, milliseconds: u32) -> &mut Self {
        (0..milliseconds / STEP_MS).for_each(|_| _ = self.report(false, STEP_MS));
        self
    }

    pub fn partial(&mut self, text: &str) -> &mut Self {
        self.json(json!({"text": text, "is_final": false}))
    }

    pub fn last(&mut self, text: &str) -> &mut Self {
        self.json(json!({"text": text, "is_final": true}))
    }

    pub fn says(&mut self, text: &str) -> &mut Self {
        self.speech(600).silence(STEP_MS).last(text)
    }

    /// Silence, in which the detector's time stands still while a reply is generated.
    pub fn until(&mut self, is_done: impl Fn(&Reply) -> bool) -> &mut Self {
        let mut waited = 0;
        while !is_done(&self.reply) {
            let starts = self.reply.all("user_turn").len() + self.reply.all("resumed").len();
            let stops = sentinels(&self.reply) + self.reply.all("interruption").len();
            let step = if waited > 3000 || starts > stops {
                0
            } else {
                STEP_MS
            };
            waited += step;
            self.report(false, step);
            if step == 0 {
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        }
        self
    }

    /// The frames up to the next sentinel.
    pub fn answer(&mut self) -> Reply {
        self.until(|reply| sentinels(reply) > 0).take()
    }

    pub fn take(&mut self) -> Reply {
        std::mem::replace(&mut self.reply, Reply { frames: Vec::new() })
    }

    /// The kinds of the Json frames, `text` for each run of text, and `end` for a sentinel.
    pub fn outline(&self) -> Vec<String> {
        let name = |frame: &Frame| match frame {
            Frame::Json(value) => value["kind"].as_str().unwrap_or("json").to_owned(),
            Frame::Text(text) if text == SENTINEL => "end".to_owned(),
            _ => "text".to_owned(),
        };
        let mut names: Vec<_> = self
            .reply
            .frames
            .iter()
            .map(name)
            .filter(|it| it != "turn_end")
            .collect();
        names.dedup_by(|a, b| a == "text" && b == "text");
        names
    }
}
