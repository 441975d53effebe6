//! Text on its way to one channel.

use crate::nodes::frames::{Frame, Output};
use crate::stream::{ForgeryFilter, SentenceChunker};

pub struct Channel {
    name: String,
    forgery: ForgeryFilter,
    sentences: Option<SentenceChunker>,
    /// What the host has taken since the last [`Self::take_delivered`].
    delivered: String,
}

impl Channel {
    pub fn new(name: &str, by_sentence: bool) -> Self {
        Self {
            name: name.to_owned(),
            forgery: ForgeryFilter::default(),
            sentences: by_sentence.then(SentenceChunker::default),
            delivered: String::new(),
        }
    }

    pub fn push(&mut self, text: &str, output: &mut Output) {
        let safe = self.forgery.push(text);
        self.chunk(safe, output);
    }

    /// Sends what is held back.
    pub fn flush(&mut self, output: &mut Output) {
        let rest = self.forgery.finish();
        self.chunk(rest, output);
        if let Some(rest) = self.sentences.as_mut().and_then(SentenceChunker::finish) {
            self.send(rest, output);
        }
    }

    pub fn take_delivered(&mut self) -> String {
        std::mem::take(&mut self.delivered)
    }

    fn chunk(&mut self, text: String, output: &mut Output) {
        match &mut self.sentences {
            Some(sentences) => {
                (sentences.push(&text).into_iter()).for_each(|chunk| self.send(chunk, output))
            }
            None => self.send(text, output),
        }
    }

    fn send(&mut self, text: String, output: &mut Output) {
        let frame = Frame::Text {
            channel: self.name.clone(),
            text: text.clone(),
        };
        if !text.is_empty() && output.send(frame) {
            self.delivered.push_str(&text);
        }
    }
}
