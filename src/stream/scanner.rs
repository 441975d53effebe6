//! Walks a reply, and tells text from markup.

use super::cursor::Cursor;
use super::dialect::{CALL_CLOSE, Marker, Role, control_markers};
use super::output::{Call, Output};
use super::{CallReader, Dialect, ReplyConfig, open_reasoning};

pub struct Scanner {
    pub cursor: Cursor,
    pub output: Output,
    dialect: Dialect,
    reader: Option<Box<dyn CallReader>>,
    /// Where the part of a block starts that has not yet proved to be a call.
    unproven: usize,
    /// Whether the block being passed on as text still lacks its closing tag.
    in_malformed_block: bool,
}

impl Scanner {
    pub async fn read_reply(cursor: Cursor, config: ReplyConfig) {
        let mut scanner = Self {
            cursor,
            output: Output::new(config.tools, config.dialect.reasons),
            dialect: config.dialect,
            reader: config.reader,
            unproven: 0,
            in_malformed_block: false,
        };
        scanner.continue_prompt(config.prompt_tail.trim_end()).await;
        while let Some(next) = scanner.cursor.peek().await {
            scanner.step(next).await;
        }
        if scanner.dialect.is_generic() && scanner.output.call_count == 0 {
            scanner.ask_reader().await;
        }
        scanner.output.finish(&scanner.cursor);
    }

    async fn continue_prompt(&mut self, tail: &str) {
        let opens = |marker: &Marker| marker.role == Role::OpenReasoning;
        let ends_prompt = |marker: &Marker| opens(marker) && tail.ends_with(&*marker.text);
        if open_reasoning(tail).is_some() || self.dialect.markers.iter().any(ends_prompt) {
            self.output.markup();
            self.output.open_reasoning();
        } else if tail.ends_with("<|message_model|>") {
            self.skip_addressee().await;
        } else if tail.ends_with("<|start|>assistant")
            && self.cursor.sees_spaced(0, &["to="]).await.is_some()
        {
            self.block(Role::Header, 0).await;
        }
    }

    async fn step(&mut self, next: char) {
        if let Some((role, length)) = self.marker(next).await {
            return self.follow(role, length).await;
        }
        if self.is_cut_marker() {
            self.cursor.whole_reply().await;
        } else if next == '{'
            && self.dialect.has_bare_calls()
            && self.output.has_tools()
            && self.sees_envelope(0).await
        {
            self.block(Role::Calls, 0).await;
        } else if let Some(Some(character)) = self.cursor.next_plain().await {
            self.output.write(&self.cursor, character);
        }
    }

    async fn marker(&mut self, next: char) -> Option<(Role, usize)> {
        for marker in &self.dialect.markers {
            if marker.text.starts_with(next) && self.cursor.sees(&marker.text).await {
                return Some((marker.role, marker.text.len()));
            }
        }
        self.cursor.at_control_token().then_some(())?;
        for marker in control_markers() {
            if self.cursor.sees(&marker.text).await {
                return Some((marker.role, marker.text.len()));
            }
        }
        None
    }

    /// Whether the token limit left only the start of a marker.
    fn is_cut_marker(&self) -> bool {
        let rest = self.cursor.rest();
        self.cursor.ran_into_limit()
            && (self.dialect.markers.iter()).any(|marker| marker.text.starts_with(rest))
    }

    async fn follow(&mut self, role: Role, length: usize) {
        if self.in_malformed_block && self.cursor.seen(0, length) == CALL_CLOSE {
            self.in_malformed_block = false;
            let start = self.cursor.position();
            self.cursor.advance(length);
            return self.write_since(start);
        }
        match role {
            Role::Calls | Role::Function | Role::Invoke(_) | Role::Header | Role::Foreign => {
                return self.block(role, length).await;
            }
            Role::OpenReasoning | Role::OpenThought => self.output.open_reasoning(),
            Role::CloseReasoning => self.output.close_reasoning(),
            Role::Message | Role::Silent => {}
        }
        self.output.markup();
        self.cursor.advance(length);
        if role == Role::OpenThought {
            self.cursor.eat("thought").await;
        } else if role == Role::Message {
            self.skip_addressee().await;
        }
    }

    /// Reads what a marker of `length` bytes opens. What cannot be read is passed on as text,
    /// and the scan goes on from where the reading failed.
    async fn block(&mut self, role: Role, length: usize) {
        self.in_malformed_block = false;
        self.unproven = self.cursor.position();
        let is_channel = self.cursor.seen(0, length) == "<|channel|>";
        self.cursor.advance(length);
        let read = match role {
            Role::Function => self.function().await,
            Role::Invoke(prefix) => self.invoke(prefix).await,
            Role::Header => self.message(is_channel).await,
            Role::Foreign => self.ask_reader().await,
            _ => self.calls().await,
        };
        if read.is_some() {
            return;
        }
        if self.cursor.ran_into_cut() {
            self.cursor.whole_reply().await;
        } else if self.output.salvage_speech(&self.cursor) {
            self.skip_to_marker().await;
        } else {
            self.in_malformed_block = true;
            self.write_since(self.unproven);
        }
    }

    fn write_since(&mut self, start: usize) {
        let text = self.cursor.plain_since(start);
        self.output.write_all(&self.cursor, &text);
    }

    pub async fn skip_to_marker(&mut self) {
        while let Some(next) = self.cursor.peek().await
            && self.marker(next).await.is_none()
        {
            self.cursor.advance(next.len_utf8());
        }
    }

    /// Marks all that was read so far as markup.
    pub fn proven(&mut self) {
        self.unproven = self.cursor.position();
        self.output.markup();
    }

    pub fn found(&mut self, call: Call) {
        self.proven();
        self.output.call(&self.cursor, call);
    }

    async fn ask_reader(&mut self) -> Option<()> {
        let reader = self.reader.take()?;
        let reply = self.cursor.whole_reply().await.to_owned();
        // The reader would close the brackets of a call that was cut off.
        (!self.cursor.ran_into_cut()).then_some(())?;
        let calls = reader.read_calls(&reply).filter(|calls| !calls.is_empty());
        for (name, arguments) in calls? {
            let arguments = arguments.as_object()?.clone();
            self.found(Call { name, arguments });
        }
        Some(())
    }
}
