//! Text on its way to one channel.

use chat::{ForgeryFilter, Piece, PlainSpeech, SentenceChunker, keep_played};

use crate::nodes::frames::{Frame, Output};
use crate::nodes::generation::params::{Chunking, GenerationParams, SpeechText};

const SHOWN_CHANNEL: &str = "ui";

pub struct Channel {
    name: String,
    /// Before `plain` it guards the history, and after it the frames.
    forgery: [ForgeryFilter; 2],
    plain: Option<PlainSpeech>,
    sentences: Option<SentenceChunker>,
    /// What the model wrote, and what the host has taken of it, since [`Self::take_delivered`].
    written: String,
    delivered: String,
    has_lost_text: bool,
}

impl Channel {
    pub fn new(name: &str, by_sentence: bool, is_plain: bool) -> Self {
        Self {
            name: name.to_owned(),
            forgery: Default::default(),
            plain: is_plain.then(PlainSpeech::default),
            sentences: by_sentence.then(SentenceChunker::default),
            written: String::new(),
            delivered: String::new(),
            has_lost_text: false,
        }
    }

    pub fn for_speech(params: &GenerationParams) -> Self {
        Self::new(
            &params.output_channel,
            params.chunking == Chunking::Sentence,
            params.speech_text == SpeechText::Plain,
        )
    }

    pub fn push(&mut self, text: &str, output: &mut Output) {
        let safe = self.forgery[0].push(text);
        self.write(safe, output);
    }

    /// Sends a sentence that only waits for the next word.
    pub fn flush_sentence(&mut self, output: &mut Output) {
        if let Some(text) = (self.sentences.as_mut()).and_then(SentenceChunker::finish_at_pause) {
            self.send(text, output);
        }
    }

    /// Sends what is held back.
    pub fn flush(&mut self, output: &mut Output) {
        let rest = self.forgery[0].finish();
        self.write(rest, output);
        let pieces = self.plain.as_mut().map(PlainSpeech::finish);
        self.route(pieces.unwrap_or_default(), output);
        let rest = self.forgery[1].finish();
        self.chunk(rest, output);
        let rest = self.sentences.as_mut().map(SentenceChunker::finish_all);
        (rest.into_iter().flatten()).for_each(|chunk| self.send(chunk, output));
    }

    /// What the model wrote, as far as the host took it.
    pub fn take_delivered(&mut self) -> String {
        let mut written = std::mem::take(&mut self.written);
        let delivered = std::mem::take(&mut self.delivered);
        if self.plain.is_none() {
            return delivered;
        }
        if std::mem::take(&mut self.has_lost_text) {
            keep_played(&mut written, &mut delivered.as_str(), &plain_speech);
        }
        written
    }

    fn write(&mut self, text: String, output: &mut Output) {
        let Some(plain) = &mut self.plain else {
            return self.chunk(text, output);
        };
        self.written.push_str(&text);
        let (pieces, is_in_block) = (plain.push(&text), plain.is_in_block());
        self.route(pieces, output);
        if is_in_block {
            self.flush_sentence(output);
        }
    }

    fn route(&mut self, pieces: Vec<Piece>, output: &mut Output) {
        for piece in pieces {
            match piece {
                Piece::Spoken(text) => {
                    let safe = self.forgery[1].push(&text);
                    self.chunk(safe, output);
                }
                Piece::Shown(block) => {
                    self.flush_sentence(output);
                    self.has_lost_text |= !output.send(shown(&block));
                }
            }
        }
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
        if text.is_empty() {
            return;
        }
        let frame = Frame::Text {
            channel: self.name.clone(),
            text: text.clone(),
        };
        if output.send(frame) {
            self.delivered.push_str(&text);
        } else {
            self.has_lost_text = true;
        }
    }
}

/// Sends a text as a reply is sent, and gives what the host took of it.
pub fn speak(params: &GenerationParams, text: &str, output: &mut Output) -> String {
    let mut channel = Channel::for_speech(params);
    channel.push(text, output);
    channel.flush(output);
    channel.take_delivered()
}

/// A frame that is displayed, and not spoken.
pub fn shown(text: &str) -> Frame {
    let mut filter = ForgeryFilter::default();
    Frame::Text {
        channel: SHOWN_CHANNEL.into(),
        text: filter.push(text) + &filter.finish(),
    }
}

/// What is spoken of a text with `speech_text: "plain"`.
pub fn plain_speech(written: &str) -> String {
    let mut filter = PlainSpeech::default();
    let pieces = filter.push(written).into_iter().chain(filter.finish());
    let spoken = |piece| match piece {
        Piece::Spoken(text) => Some(text),
        Piece::Shown(_) => None,
    };
    pieces.filter_map(spoken).collect()
}
