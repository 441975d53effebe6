//! The agent's side of the floor: what it has said, and whether that is still being heard.

use std::time::Duration;

use crate::nodes::generation::speech::words::{after_words, spoken_length, words_of};

/// A quarter of an hour of speech.
const MAX_SAID_BYTES: usize = 16 << 10;
const SENTENCE_ENDS: [&str; 7] = [". ", "? ", "! ", "\n", "。", "？", "！"];

pub struct Agent {
    words_per_second: f64,
    is_generating: bool,
    /// What the application last said. Until it does, `played` is held against `said`.
    is_playing: Option<bool>,
    /// Since it began to speak.
    said: String,
    length: f64,
    played: f64,
    is_stopped: bool,
}

impl Agent {
    pub fn new(speech_rate: u32) -> Self {
        Self {
            words_per_second: f64::from(speech_rate) / 60.0,
            is_generating: false,
            is_playing: None,
            said: String::new(),
            length: 0.0,
            played: 0.0,
            is_stopped: false,
        }
    }

    pub fn is_speaking(&self) -> bool {
        self.is_generating || self.is_audible()
    }

    fn is_audible(&self) -> bool {
        let has_more = self.words_per_second > 0.0 && self.played < self.length;
        self.is_playing.unwrap_or(has_more && !self.is_stopped)
    }

    pub fn said(&self) -> &str {
        &self.said
    }

    pub fn advance(&mut self, time: Duration) {
        if self.is_audible() {
            self.played = self
                .length
                .min(self.played + time.as_secs_f64() * self.words_per_second);
        }
    }

    pub fn set_playing(&mut self, is_playing: bool) {
        self.is_playing = Some(is_playing);
    }

    pub fn emitted(&mut self, text: &str, is_generating: bool) {
        let begins = !self.is_generating && (is_generating || !text.is_empty());
        if begins && (self.is_stopped || !self.is_audible()) {
            self.forget();
            self.is_stopped = false;
        } else if begins && !self.said.ends_with(char::is_whitespace) {
            self.said.push(' ');
        }
        self.is_generating = is_generating;
        if text.is_empty() {
            return;
        }
        // A token may be the rest of a word.
        let last_word = self.said.rfind(' ').unwrap_or(0);
        self.length -= spoken_length(&self.said[last_word..]);
        self.said.push_str(text);
        self.length += spoken_length(&self.said[last_word..]);
        if self.said.len() > 2 * MAX_SAID_BYTES {
            let cut = self
                .said
                .ceil_char_boundary(self.said.len() - MAX_SAID_BYTES);
            self.said.drain(..cut);
        }
    }

    pub fn stop(&mut self) {
        if !self.is_speaking() && !self.is_stopped {
            self.played = self.length;
        }
        (self.is_generating, self.is_stopped) = (false, true);
        self.is_playing = self.is_playing.and(Some(false));
    }

    pub fn forget(&mut self) {
        (self.said, self.length, self.played) = Default::default();
    }

    /// What is left to say, from the start of the sentence in which playback stopped.
    pub fn unplayed(&self, heard: Option<&str>) -> &str {
        let count = match heard {
            Some(heard) => words_of(heard).len(),
            None if self.length > 0.0 => {
                (words_of(&self.said).len() as f64 * self.played / self.length) as usize
            }
            None => 0,
        };
        let played = &self.said[..self.said.len() - after_words(&self.said, count).len()];
        if played.len() == self.said.len() {
            return "";
        }
        let ends = SENTENCE_ENDS
            .iter()
            .filter_map(|end| Some(played.rfind(end)? + end.len()));
        &self.said[ends.max().unwrap_or(0)..]
    }
}
