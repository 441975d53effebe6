//! Walks a reply, and tells text from markup.

use super::calls::sees_envelope;
use super::config::{CallReader, ReplyConfig};
use super::cursor::Cursor;
use super::dialect::{Dialect, open_reasoning};
use super::output::{Call, Output};
use super::reader::{CALL_CLOSE, Marker, Reader, Role};
use crate::formats::READ_CALLS;

struct Scanner {
    reader: Reader,
    dialect: Dialect,
    fallback: Option<Box<dyn CallReader>>,
}

pub async fn read_reply(cursor: Cursor, config: ReplyConfig) {
    let output = Output::new(config.tools, config.dialect.reasons);
    let mut scanner = Scanner {
        reader: Reader::new(cursor, output, config.dialect.syntax()),
        dialect: config.dialect,
        fallback: config.reader,
    };
    scanner.continue_prompt(config.prompt_tail.trim_end()).await;
    while let Some(next) = scanner.reader.cursor.peek().await {
        scanner.step(next).await;
    }
    if scanner.dialect.is_generic() && scanner.reader.output.call_count == 0 {
        scanner.ask_fallback().await;
    }
    scanner.reader.output.finish(&scanner.reader.cursor);
}

impl Scanner {
    async fn continue_prompt(&mut self, tail: &str) {
        let reader = &mut self.reader;
        let opens_reasoning = |marker: &Marker| {
            matches!(marker.role, Role::OpenReasoning) && tail.ends_with(&*marker.text)
        };
        if open_reasoning(tail).is_some() || reader.syntax.markers.iter().any(opens_reasoning) {
            reader.output.markup();
            reader.output.open_reasoning();
        } else if let Some(read) = self.dialect.continuation_of(tail) {
            read(reader).await;
        }
    }

    async fn step(&mut self, next: char) {
        if let Some((role, length)) = self.reader.marker(next).await {
            return self.follow(role, length).await;
        }
        let (is_cut_marker, reader) = (self.is_cut_marker(), &mut self.reader);
        if is_cut_marker {
            reader.cursor.whole_reply().await;
        } else if next == '{'
            && self.dialect.has_bare_calls()
            && reader.output.has_tools()
            && sees_envelope(reader, 0).await
        {
            reader.block(READ_CALLS, 0).await;
        } else if let Some(Some(character)) = reader.cursor.next_plain().await {
            reader.output.write(&reader.cursor, character);
        }
    }

    /// Whether the token limit left only the start of a marker.
    fn is_cut_marker(&self) -> bool {
        let Reader { cursor, syntax, .. } = &self.reader;
        cursor.ran_into_limit()
            && (syntax.markers.iter()).any(|marker| marker.text.starts_with(cursor.rest()))
    }

    async fn follow(&mut self, role: Role, length: usize) {
        let reader = &mut self.reader;
        if reader.in_malformed_block && reader.cursor.seen(0, length) == CALL_CLOSE {
            reader.in_malformed_block = false;
            let start = reader.cursor.position();
            reader.cursor.advance(length);
            return reader.write_since(start);
        }
        match role {
            Role::Block(read) => return reader.block(read, length).await,
            Role::Foreign => {
                reader.open_block(length);
                if self.ask_fallback().await.is_none() {
                    self.reader.pass_block_on().await;
                }
                return;
            }
            Role::OpenReasoning => reader.output.open_reasoning(),
            Role::CloseReasoning => reader.output.close_reasoning(),
            Role::Markup(_) | Role::Silent => {}
        }
        reader.output.markup();
        reader.cursor.advance(length);
        if let Role::Markup(read) = role {
            read(reader).await;
        }
    }

    async fn ask_fallback(&mut self) -> Option<()> {
        let (fallback, reader) = (self.fallback.take()?, &mut self.reader);
        let reply = reader.cursor.whole_reply().await.to_owned();
        // It would close the brackets of a call that was cut off.
        (!reader.cursor.ran_into_cut()).then_some(())?;
        let calls = fallback
            .read_calls(&reply)
            .filter(|calls| !calls.is_empty());
        for (name, arguments) in calls? {
            let arguments = arguments.as_object()?.clone();
            reader.found(Call { name, arguments });
        }
        Some(())
    }
}
