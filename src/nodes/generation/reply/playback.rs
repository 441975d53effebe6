//! Estimates how far a reply is ahead of its listener.

use std::time::{Duration, Instant};

use chat::SentenceChunker;

use crate::nodes::frames::SPOKEN_CHANNEL;
use crate::nodes::generation::params::{Chunking, GenerationParams};
use crate::nodes::generation::speech::spoken_length;

/// The host's coordinator starts to speak at about this length, if no pause comes before.
const FIRST_CLAUSE_CHARS: usize = 25;
/// Text without full stops counts as a sentence at this many words.
const LONG_SENTENCE_WORDS: f64 = 20.0;
/// Text without spaces takes time to say too.
const MAX_WORD_CHARS: f64 = 12.0;

/// What a reply's latest tokens mean for its deadline.
#[derive(Debug, PartialEq)]
pub enum Headway {
    /// The listener has this much more to hear.
    Speech(Duration),
    /// A call or reasoning has begun.
    Silence,
}

pub struct Playback {
    word_time: Duration,
    /// The node holds text back until its clause ends.
    is_held: bool,
    chunker: SentenceChunker,
    /// A synthesiser takes whole sentences, so this cannot be played yet.
    unfinished: String,
    /// When the reply before this one will have been heard.
    earliest: Instant,
    /// When the listener runs out of words. `None` until a first clause.
    end: Option<Instant>,
    has_run_dry: bool,
}

impl Playback {
    /// `None` if nobody is known to listen.
    pub fn new(params: &GenerationParams, earliest: Instant) -> Option<Self> {
        let is_heard = params.speech_rate > 0 && params.output_channel == SPOKEN_CHANNEL;
        is_heard.then(|| Self {
            word_time: Duration::from_secs(60) / params.speech_rate,
            is_held: params.chunking == Chunking::Sentence,
            chunker: SentenceChunker::default(),
            unfinished: String::new(),
            earliest,
            end: None,
            has_run_dry: false,
        })
    }

    /// Gives the time that it takes to play what the text has completed.
    pub fn push(&mut self, text: &str, now: Instant) -> Duration {
        let before = self.time_of(&self.unfinished);
        self.unfinished.push_str(text);
        let after = self.time_of(&self.unfinished);
        if let Some(end) = self.end.as_mut().filter(|_| after > before) {
            self.has_run_dry |= now > *end;
            *end = now.max(*end) + (after - before);
        }
        let is_long = match self.end {
            None if !self.is_held => self.unfinished.chars().count() >= FIRST_CLAUSE_CHARS,
            _ => after >= self.word_time.mul_f64(LONG_SENTENCE_WORDS),
        };
        if self.chunker.push(text).is_empty() && !is_long {
            return Duration::ZERO;
        }
        self.end.get_or_insert(now.max(self.earliest) + after);
        // The last word may be of the next sentence, and may go on.
        let last_word = self
            .unfinished
            .rfind(char::is_whitespace)
            .filter(|&at| at > 0);
        self.unfinished
            .drain(..last_word.unwrap_or(self.unfinished.len()));
        after.saturating_sub(self.time_of(&self.unfinished))
    }

    /// The model has turned to a call or to reasoning. What it says next is a first clause again.
    pub fn fall_silent(&mut self, now: Instant) {
        self.earliest = self.ends_at(now);
        (self.chunker, self.unfinished, self.end) = Default::default();
    }

    /// When all that was pushed will have been heard.
    pub fn ends_at(&self, now: Instant) -> Instant {
        (self.end).unwrap_or_else(|| now.max(self.earliest) + self.time_of(&self.unfinished))
    }

    pub fn has_run_dry(&self) -> bool {
        self.has_run_dry
    }

    pub fn is_dry_at(&self, now: Instant) -> bool {
        self.end.is_some_and(|end| now > end)
    }

    fn time_of(&self, text: &str) -> Duration {
        let words = spoken_length(text).max((text.chars().count() as f64 / MAX_WORD_CHARS).floor());
        self.word_time.mul_f64(words)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Its listener hears a word a second.
    fn playback(start: Instant) -> Playback {
        let params = json!({"model_path": "unused", "speech_rate": 60});
        Playback::new(&serde_json::from_value(params).unwrap(), start).unwrap()
    }

    #[test]
    fn only_whole_clauses_and_sentences_buy_time() {
        let now = Instant::now();
        let mut playback = playback(now);
        let pieces = [
            "Yes", ",", " we", " sail", " at", " noon", ",", " too", ".", " Come",
        ];
        let seconds = pieces.map(|piece| playback.push(piece, now).as_secs());
        assert_eq!(seconds, [0, 0, 1, 0, 0, 0, 0, 0, 0, 5]);
        assert_eq!(playback.ends_at(now), now + 7 * SECOND);
    }

    #[test]
    fn any_text_earns_about_the_time_of_its_words_however_it_is_cut() {
        let (now, mut random) = (Instant::now(), fastrand::Rng::with_seed(1));
        for _ in 0..200 {
            let words = [
                "boat ",
                "harbour, ",
                "Noon. ",
                "it ",
                "12.5 ",
                "Why? ",
                "über\n",
            ];
            let count = random.usize(30..200);
            let known = random.usize(1..=words.len());
            let text: Vec<_> = (0..count)
                .flat_map(|_| words[random.usize(..known)].chars())
                .collect();
            let mut playback = playback(now);
            let pieces = text.chunks(random.usize(1..9)).map(String::from_iter);
            let earned: Duration = pieces.map(|piece| playback.push(&piece, now)).sum();
            assert!(
                (count - 21..=count).contains(&(earned.as_secs() as usize)),
                "{earned:?} for {count}"
            );
            assert!(!playback.has_run_dry());
        }
    }

    #[test]
    fn a_late_word_runs_dry_unless_the_model_chose_to_be_silent() {
        for (pause, is_silent, is_dry) in [(2, false, false), (4, false, true), (4, true, false)] {
            let now = Instant::now();
            let mut playback = playback(now);
            playback.push("Of course, we", now + 60 * SECOND);
            if is_silent {
                playback.fall_silent(now + 60 * SECOND);
            }
            assert_eq!(playback.is_dry_at(now + (60 + pause) * SECOND), is_dry);
            playback.push(" can", now + (60 + pause) * SECOND);
            assert_eq!(playback.has_run_dry(), is_dry);
        }
    }
}
