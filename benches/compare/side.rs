//! What the plugin and the server have in common, so that a case is written once for both.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use test_support::figures::ms;

use crate::texts;

/// The work that a side is started for.
#[derive(Clone, Copy)]
pub struct Load {
    pub conversations: usize,
    pub context_size: usize,
    pub reply_tokens: usize,
    pub keeps_history: bool,
}

impl Default for Load {
    fn default() -> Self {
        Self {
            conversations: 1,
            context_size: 4096,
            reply_tokens: 8,
            keeps_history: true,
        }
    }
}

impl Load {
    /// Greedy replies of one length. Both sides spell these settings alike.
    pub fn sampling(&self) -> Value {
        json!({
            "temperature": 0,
            "top_k": 1,
            "repeat_penalty": 1,
            "ignore_eos": true,
            "max_tokens": self.reply_tokens,
        })
    }
}

pub trait Side: Sync {
    fn open(&self, system_prompt: &str) -> Box<dyn Conversation + '_>;

    /// Holds one turn, which leaves the weights in memory and the system prompt in the cache.
    fn warm_up(&self, system_prompt: &str) {
        self.open(system_prompt).say(texts::GREETING);
    }
}

pub trait Conversation: Send {
    /// Gives the user's words so far.
    fn partial(&mut self, words: &str);

    /// Takes a turn, and interrupts the reply after `most_chunks` pieces of text.
    fn say_until(&mut self, text: &str, most_chunks: usize) -> Turn;

    fn say(&mut self, text: &str) -> Turn {
        self.say_until(text, usize::MAX)
    }

    /// As a recogniser's frame, where the side knows those.
    fn partial_transcript(&mut self, words: &str) {
        self.partial(words);
    }

    fn final_transcript(&mut self, text: &str) -> Turn {
        self.final_transcript_for(text, None)
    }

    /// Interrupts the reply if it is still being generated `patience` after its first text.
    fn final_transcript_for(&mut self, text: &str, patience: Option<Duration>) -> Turn;

    /// Cuts the last reply down to what was played.
    fn heard(&mut self, text: &str);

    /// Keeps only the system prompt.
    fn forget(&mut self);
}

/// A reply as its caller saw it.
pub struct Turn {
    pub sent: Instant,
    /// When each piece of text arrived, from the first that is not blank.
    pub chunks: Vec<Instant>,
    /// The length of `text` after each of them.
    pub lengths: Vec<usize>,
    pub ended: Instant,
    pub text: String,
    pub prompt_tokens: usize,
    pub cached_tokens: usize,
    pub reply_tokens: usize,
}

impl Turn {
    pub fn start() -> Self {
        let now = Instant::now();
        Self {
            sent: now,
            chunks: Vec::new(),
            lengths: Vec::new(),
            ended: now,
            text: String::new(),
            prompt_tokens: 0,
            cached_tokens: 0,
            reply_tokens: 0,
        }
    }

    pub fn receive(&mut self, chunk: &str) {
        self.text.push_str(chunk);
        if !chunk.is_empty() && !self.text.trim_start().is_empty() {
            self.chunks.push(Instant::now());
            self.lengths.push(self.text.len());
        }
    }

    /// What is left of a listener's `patience`.
    pub fn time_left(&self, patience: Option<Duration>) -> Duration {
        (patience.zip(self.chunks.first())).map_or(Duration::MAX, |(patience, first)| {
            patience.saturating_sub(first.elapsed())
        })
    }

    pub fn first_text(&self) -> Instant {
        *self.chunks.first().expect("the reply has text")
    }

    pub fn first_text_ms(&self) -> f64 {
        ms(self.first_text() - self.sent)
    }
}

pub fn count(value: &Value) -> usize {
    value.as_u64().expect("a count") as usize
}
