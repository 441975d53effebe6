//! A position in a text that is still growing.
//!
//! The readers are `async` only so that they can pause in the middle of a construct: a cursor
//! that runs out of text yields, and the next token resumes it. No
//! runtime is involved, and a reader cannot tell how the text was split.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use super::Event;

/// A look ahead gives up after this much white space, which keeps the scan linear.
const MAX_SPACE_AHEAD: usize = 32;
const MAX_NAME_BYTES: usize = 256;
const MAX_WORD_BYTES: usize = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    /// The model ended the reply.
    Natural,
    Limit,
    Stopped,
}

/// What passes between the parser and its paused scanner.
#[derive(Default)]
pub struct Mail {
    pub text: String,
    /// For each byte, whether a control token wrote it. It may run ahead of `text`.
    pub control: Vec<bool>,
    pub ending: Option<Ending>,
    pub events: Vec<Event>,
    pub has_lost_call: bool,
}

#[derive(Clone, Default)]
pub struct Mailbox(Arc<Mutex<Mail>>);

impl Mailbox {
    pub fn open(&self) -> MutexGuard<'_, Mail> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Runs a reader until it ends or needs more text.
pub fn resume<T>(reader: Pin<&mut (impl Future<Output = T> + ?Sized)>) -> Poll<T> {
    reader.poll(&mut Context::from_waker(Waker::noop()))
}

pub fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || "_-.$/@".contains(letter)
}

#[derive(Default)]
pub struct Cursor {
    mailbox: Mailbox,
    text: String,
    control: Vec<bool>,
    ending: Option<Ending>,
    position: usize,
    /// Text before this was in the prompt. It is read for what it opens, and emits nothing.
    reply_start: usize,
    /// Whether a read has wanted more than the reply holds.
    ran_out: bool,
}

impl Cursor {
    pub fn new(mailbox: Mailbox, continued: String) -> Self {
        Self {
            mailbox,
            control: vec![false; continued.len()],
            reply_start: continued.len(),
            text: continued,
            ..Self::default()
        }
    }

    /// A cursor over a finished text, which never pauses.
    pub fn over(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            ending: Some(Ending::Natural),
            ..Self::default()
        }
    }

    pub fn emit(&self, event: Event) {
        if self.position > self.reply_start {
            event.append_to(&mut self.mailbox.open().events);
        }
    }

    pub fn report_lost_call(&self) {
        self.mailbox.open().has_lost_call = true;
    }

    /// Waits for more text. False at the end of the reply.
    async fn more(&mut self) -> bool {
        let known = self.text.len();
        poll_fn(|_| {
            if self.ending.is_none() {
                let mut mail = self.mailbox.open();
                self.text.push_str(&mail.text);
                mail.text.clear();
                self.control.append(&mut mail.control);
                self.ending = mail.ending;
            }
            if self.text.len() > known {
                Poll::Ready(true)
            } else if self.ending.is_some() {
                self.ran_out = true;
                Poll::Ready(false)
            } else {
                Poll::Pending
            }
        })
        .await
    }

    fn ahead(&self, offset: usize) -> &str {
        self.text.get(self.position + offset..).unwrap_or_default()
    }

    /// The character `offset` bytes ahead.
    pub async fn peek_at(&mut self, offset: usize) -> Option<char> {
        while self.ahead(offset).is_empty() && self.more().await {}
        self.ahead(offset).chars().next()
    }

    pub async fn peek(&mut self) -> Option<char> {
        self.peek_at(0).await
    }

    /// Whether `literal` stands `offset` bytes ahead. Waits only while it still could.
    pub async fn sees_at(&mut self, offset: usize, literal: &str) -> bool {
        loop {
            if self.ahead(offset).starts_with(literal) {
                return true;
            }
            if !literal.starts_with(self.ahead(offset)) || !self.more().await {
                return false;
            }
        }
    }

    pub async fn sees(&mut self, literal: &str) -> bool {
        self.sees_at(0, literal).await
    }

    pub async fn sees_any_at(&mut self, offset: usize, literals: &[&str]) -> bool {
        for literal in literals {
            if self.sees_at(offset, literal).await {
                return true;
            }
        }
        false
    }

    /// The offset behind `literals`, if they follow each other with at most white space between.
    pub async fn sees_spaced(&mut self, mut offset: usize, literals: &[&str]) -> Option<usize> {
        for literal in literals {
            offset = self.past_space(offset).await;
            self.sees_at(offset, literal).await.then_some(())?;
            offset += literal.len();
        }
        Some(offset)
    }

    async fn past(&mut self, start: usize, limit: usize, wanted: fn(char) -> bool) -> usize {
        let mut offset = start;
        while offset - start < limit
            && let Some(character) = self.peek_at(offset).await.filter(|&next| wanted(next))
        {
            offset += character.len_utf8();
        }
        offset
    }

    pub async fn past_space(&mut self, offset: usize) -> usize {
        self.past(offset, MAX_SPACE_AHEAD, char::is_whitespace)
            .await
    }

    pub async fn past_name(&mut self, offset: usize) -> usize {
        self.past(offset, MAX_NAME_BYTES, is_in_name).await
    }

    pub async fn past_word(&mut self, offset: usize, wanted: fn(char) -> bool) -> usize {
        self.past(offset, MAX_WORD_BYTES, wanted).await
    }

    /// A key that stands without quotes.
    pub async fn past_key(&mut self, offset: usize) -> usize {
        let in_key = |next: char| !"\"'=:,()[]{}<>\n".contains(next);
        self.past(offset, MAX_NAME_BYTES, in_key).await
    }

    /// `offset` itself if the text does not stand there.
    pub async fn past_text(&mut self, offset: usize, text: &str) -> usize {
        offset + usize::from(self.sees_at(offset, text).await) * text.len()
    }

    /// Text that a look ahead has already seen.
    pub fn seen(&self, from: usize, to: usize) -> &str {
        self.ahead(from).get(..to - from).unwrap_or_default()
    }

    /// Moves over bytes that a look ahead has already seen.
    pub fn advance(&mut self, bytes: usize) {
        self.position += bytes;
    }

    /// The next character. One that a control token wrote is consumed, and comes as `Some(None)`.
    pub async fn next_plain(&mut self) -> Option<Option<char>> {
        let character = self.peek().await?;
        let plain = !self.at_control_token();
        self.advance(character.len_utf8());
        Some(plain.then_some(character))
    }

    pub async fn eat(&mut self, literal: &str) -> bool {
        let found = self.sees(literal).await;
        if found {
            self.advance(literal.len());
        }
        found
    }

    pub async fn expect(&mut self, literal: &str) -> Option<()> {
        self.eat(literal).await.then_some(())
    }

    /// Consumes `literal` and the white space before it, or nothing.
    pub async fn eat_spaced(&mut self, literal: &str) -> bool {
        let end = self.sees_spaced(0, &[literal]).await;
        self.advance(end.unwrap_or(0));
        end.is_some()
    }

    pub async fn skip_space(&mut self) {
        while let Some(space) = self.peek().await.filter(|next| next.is_whitespace()) {
            self.advance(space.len_utf8());
        }
    }

    pub async fn name(&mut self) -> Option<String> {
        let length = self.past_name(0).await;
        let name = self.seen(0, length).to_owned();
        self.advance(length);
        (length > 0).then_some(name)
    }

    /// A short text on one line, up to `end`, which is consumed too.
    pub async fn label(&mut self, end: &str) -> Option<String> {
        let mut length = 0;
        while !self.sees_at(length, end).await {
            let next = self.peek_at(length).await?;
            (next != '\n' && length < MAX_NAME_BYTES).then_some(())?;
            length += next.len_utf8();
        }
        let label = self.seen(0, length).trim().to_owned();
        self.advance(length + end.len());
        Some(label)
    }

    pub fn at_control_token(&self) -> bool {
        self.control.get(self.position) == Some(&true)
    }

    pub fn position(&self) -> usize {
        self.position
    }

    /// What was consumed since `start`, without control tokens.
    pub fn plain_since(&self, start: usize) -> String {
        let characters = self.text[start..self.position].char_indices();
        characters
            .filter(|(offset, _)| self.control.get(start + offset) != Some(&true))
            .map(|(_, character)| character)
            .collect()
    }

    /// Whether a read ran into the token limit or a stop string.
    pub fn ran_into_cut(&self) -> bool {
        self.ran_out && self.ending != Some(Ending::Natural)
    }

    pub fn ran_into_limit(&self) -> bool {
        self.ran_out && self.ending == Some(Ending::Limit)
    }

    /// All that has arrived and is not yet consumed.
    pub fn rest(&self) -> &str {
        self.ahead(0)
    }

    /// Consumes the reply to its end, and gives all of it.
    pub async fn whole_reply(&mut self) -> &str {
        while self.more().await {}
        self.position = self.text.len();
        &self.text
    }
}
