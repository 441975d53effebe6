//! Walks a reply, and tells text from markup.

use super::bent;
use super::calls::sees_envelope;
use super::config::{CallReader, ReplyConfig};
use super::cursor::Cursor;
use super::dialect::Dialect;
use super::echo;
use super::learned;
use super::output::{Call, Output};
use super::reader::{CALL_CLOSE, Reader, Role};
use crate::formats::READ_CALLS;

struct Scanner {
    reader: Reader,
    dialect: Dialect,
    fallback: Option<Box<dyn CallReader>>,
}

pub async fn read_reply(cursor: Cursor, config: ReplyConfig) {
    let output = Output::new(config.tools, config.dialect.may_open_with_markup);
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
        if self.dialect.open_reasoning(tail).is_some() {
            reader.output.markup();
            reader.output.open_reasoning();
        } else if let Some(read) = self.dialect.continuation_of(tail) {
            read(reader).await;
        }
    }

    async fn step(&mut self, next: char) {
        if learned::sees_unmarked(&mut self.reader, next).await {
            return self.reader.block(learned::FROM_OPENING, 0).await;
        }
        if let Some((role, length)) = self.reader.marker(next).await {
            return self.follow(role, length).await;
        }
        if self.is_cut_marker() {
            self.reader.cursor.whole_reply().await;
        } else if !self.read_unmarked_calls(next).await
            && !self.skip_echo(next).await
            && let Some(Some(character)) = self.reader.cursor.next_plain().await
        {
            self.reader.output.write(&self.reader.cursor, character);
        }
    }

    /// False if none start here.
    async fn read_unmarked_calls(&mut self, next: char) -> bool {
        let (reader, dialect) = (&mut self.reader, &self.dialect);
        if !reader.output.has_tools() {
            return false;
        }
        let forgives = dialect.forgives && !reader.output.is_reasoning();
        if (next == '{' && dialect.has_bare_calls() && sees_envelope(reader, 0).await)
            || (forgives && bent::sees_unopened(reader, next, dialect.unopened_calls()).await)
        {
            reader.block(READ_CALLS, 0).await;
            return true;
        }
        forgives && bent::read_json(reader, next).await
    }

    async fn skip_echo(&mut self, next: char) -> bool {
        let output = &self.reader.output;
        next == '<'
            && self.dialect.forgives
            && output.has_tools()
            && !output.is_reasoning()
            && echo::skip(&mut self.reader).await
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
