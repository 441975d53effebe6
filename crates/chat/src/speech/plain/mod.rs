//! Takes Markdown, LaTeX and emoji out of speech as it streams, and sets code and tables aside.
//!
//! A Markdown parser cannot say what `**` is until the paragraph ends, and speech cannot wait for
//! that. So each mark is judged by its neighbours alone, within a bounded look-ahead.

mod ahead;
mod inline;
mod line;
mod math;

use ahead::Ahead;
use inline::Inline;
use line::{Fence, LineStart};

/// Text that is still undecided after this many bytes is taken as it stands.
const MAX_LOOK_AHEAD: usize = 512;

#[derive(Debug, PartialEq)]
pub enum Piece {
    Spoken(String),
    /// A whole code block or table.
    Shown(String),
}

#[derive(Default)]
enum State {
    #[default]
    LineStart,
    Words,
    TableRow,
    /// With where its current line starts.
    Code(Fence, usize),
}

#[derive(Default)]
pub struct PlainSpeech {
    unread: String,
    state: State,
    inline: Inline,
    /// The code block or table that is being read.
    block: String,
    last_item_number: u32,
    pieces: Vec<Piece>,
}

impl PlainSpeech {
    pub fn push(&mut self, text: &str) -> Vec<Piece> {
        // By characters, so that the look-ahead runs out at the same place however text is split.
        for character in text.chars() {
            self.unread.push(character);
            self.read(false);
        }
        self.take_pieces()
    }

    /// Lets out what is held back. The text that follows starts a new line.
    pub fn finish(&mut self) -> Vec<Piece> {
        self.read(true);
        self.end_block();
        let pieces = self.take_pieces();
        *self = Self::default();
        pieces
    }

    /// Whether a code block or a table has begun, so that no speech will come for a while.
    pub fn is_in_block(&self) -> bool {
        !self.block.is_empty()
    }

    fn read(&mut self, is_end: bool) {
        let unread = std::mem::take(&mut self.unread);
        let mut text = unread.as_str();
        while !text.is_empty() {
            let is_all = is_end || text.len() > MAX_LOOK_AHEAD;
            let Some(length) = self.step(Ahead { text, is_all }) else {
                break;
            };
            text = &text[length..];
        }
        self.unread.push_str(text);
    }

    /// Gives the number of bytes that it has dealt with.
    fn step(&mut self, ahead: Ahead) -> Option<usize> {
        let first = ahead.char_at(0)?;
        match self.state {
            State::LineStart => return self.start_line(ahead),
            State::Words if first != '\n' => return self.inline.step(ahead),
            State::Words => {
                self.inline.end_line();
                self.state = State::LineStart;
            }
            State::TableRow => {
                self.block.push(first);
                if first == '\n' {
                    self.state = State::LineStart;
                }
            }
            State::Code(fence, line_start) => {
                self.block.push(first);
                if first == '\n' && line_start > 0 && fence.is_closed_by(&self.block[line_start..])
                {
                    self.end_block();
                    self.state = State::LineStart;
                } else if first == '\n' {
                    self.state = State::Code(fence, self.block.len());
                }
            }
        }
        Some(first.len_utf8())
    }

    fn start_line(&mut self, ahead: Ahead) -> Option<usize> {
        let start = line::classify(ahead, self.last_item_number, self.is_in_block())?;
        if start != LineStart::TableRow {
            self.end_block();
        }
        self.state = match start {
            LineStart::Markup(length) => return Some(length),
            LineStart::Item { number, length } => {
                self.last_item_number = number;
                return Some(length);
            }
            LineStart::Fence(fence) => State::Code(fence, 0),
            LineStart::TableRow => State::TableRow,
            LineStart::Words => State::Words,
        };
        Some(0)
    }

    fn end_block(&mut self) {
        if self.is_in_block() {
            self.end_speech();
            let block = std::mem::take(&mut self.block);
            self.pieces.push(Piece::Shown(block));
        }
    }

    fn end_speech(&mut self) {
        let speech = Some(self.inline.take_speech()).filter(|text| !text.is_empty());
        self.pieces.extend(speech.map(Piece::Spoken));
    }

    fn take_pieces(&mut self) -> Vec<Piece> {
        self.end_speech();
        std::mem::take(&mut self.pieces)
    }
}
