//! What each family's code reads a reply with.

use std::borrow::Cow;
use std::pin::Pin;
use std::sync::Arc;

use super::cursor::{Cursor, is_in_name};
use super::output::{Call, Output};
use super::schema::Expected;
use super::shape::CallShape;

pub const CALL_OPEN: &str = "<tool_call>";
pub const CALL_CLOSE: &str = "</tool_call>";

/// It gives `None` if the text is not what it expects.
type Reading<'a> = Pin<Box<dyn Future<Output = Option<()>> + Send + 'a>>;
pub type Read = for<'a> fn(&'a mut Reader) -> Reading<'a>;
/// Reads the rest of a call to the named tool.
pub type ReadNamed = for<'a> fn(&'a mut Reader, String) -> Reading<'a>;

#[derive(Clone, Copy, Debug)]
pub enum Role {
    OpenReasoning,
    CloseReasoning,
    /// It opens calls or a header. What cannot be read is passed on as text.
    Block(Read),
    /// Markup that goes on for as far as this reads.
    Markup(Read),
    /// Calls follow in a form that only a [`crate::CallReader`] knows.
    Foreign,
    /// Markup that says nothing.
    Silent,
}

#[derive(Clone, Debug)]
pub struct Marker {
    pub text: Cow<'static, str>,
    pub role: Role,
}

/// How a family writes one call inside a block. Models borrow each other's forms, so all are
/// understood with every template.
#[derive(Clone, Copy)]
pub enum CallForm {
    /// The call starts with this text.
    Opening(&'static str, Read),
    /// This text follows the tool's name.
    AfterName(&'static str, ReadNamed),
    /// The name is followed by nothing that another form knows.
    Unmarked(ReadNamed),
}

pub struct Syntax {
    pub markers: Vec<Marker>,
    /// These count only where a control token wrote them.
    pub control_markers: &'static [Marker],
    pub call_forms: &'static [CallForm],
    pub shape: Option<Arc<CallShape>>,
}

pub struct Reader {
    pub cursor: Cursor,
    pub output: Output,
    pub syntax: Syntax,
    /// Where the part of a block starts that has not yet proved to be a call.
    unproven: usize,
    /// Whether the block being passed on as text still lacks its closing tag.
    pub in_malformed_block: bool,
}

impl Reader {
    pub fn new(cursor: Cursor, output: Output, syntax: Syntax) -> Self {
        Self {
            cursor,
            output,
            syntax,
            unproven: 0,
            in_malformed_block: false,
        }
    }

    /// The role and the length of the marker that starts with `next`.
    pub async fn marker(&mut self, next: char) -> Option<(Role, usize)> {
        for marker in &self.syntax.markers {
            if marker.text.starts_with(next) && self.cursor.sees(&marker.text).await {
                return Some((marker.role, marker.text.len()));
            }
        }
        self.cursor.at_control_token().then_some(())?;
        for marker in self.syntax.control_markers {
            if self.cursor.sees(&marker.text).await {
                return Some((marker.role, marker.text.len()));
            }
        }
        None
    }

    /// What the schema says of a tool's arguments.
    pub fn expected(&self, tool: &str) -> Expected<'_> {
        self.output
            .schema(tool)
            .map(Expected::new)
            .unwrap_or_default()
    }

    /// The end of the longest name of an active tool that stands `offset` bytes ahead.
    pub async fn past_declared(&mut self, offset: usize) -> Option<usize> {
        let (first, mut longest) = (self.cursor.peek_at(offset).await?, None);
        for name in self.output.names().filter(|name| name.starts_with(first)) {
            let end = offset + name.len();
            if self.cursor.sees_at(offset, name).await
                && !self.cursor.peek_at(end).await.is_some_and(is_in_name)
            {
                longest = longest.max(Some(end));
            }
        }
        longest
    }

    /// A declared name may hold signs that end any other.
    pub async fn past_tool_name(&mut self, offset: usize) -> usize {
        match self.past_declared(offset).await {
            Some(end) => end,
            None => self.cursor.past_name(offset).await,
        }
    }

    pub async fn tool_name(&mut self) -> Option<String> {
        let length = self.past_tool_name(0).await;
        let name = self.cursor.seen(0, length).to_owned();
        self.cursor.advance(length);
        (length > 0).then_some(name)
    }

    /// Reads what a marker of `length` bytes opens.
    pub async fn block(&mut self, read: Read, length: usize) {
        self.open_block(length);
        let start = self.cursor.position();
        if read(self).await.is_none() && !(length > 0 && self.close_if_empty(start).await) {
            self.pass_block_on().await;
        }
    }

    /// A model may say "no call" with an empty list, or with nothing between the tags.
    async fn close_if_empty(&mut self, start: usize) -> bool {
        let is_empty = match self.cursor.plain_since(start).trim() {
            "[" => self.cursor.eat_spaced("]").await,
            "" => match self.cursor.sees_spaced(0, &["[", "]"]).await {
                Some(end) => {
                    self.cursor.advance(end);
                    true
                }
                None => match self.cursor.peek().await {
                    Some(next) => matches!(self.marker(next).await, Some((Role::Silent, _))),
                    None => !self.cursor.ran_into_cut(),
                },
            },
            _ => false,
        };
        if is_empty {
            self.proven();
        }
        is_empty
    }

    pub fn open_block(&mut self, marker_length: usize) {
        self.in_malformed_block = false;
        self.unproven = self.cursor.position();
        self.cursor.advance(marker_length);
    }

    /// Makes text of a block that could not be read. The scan goes on from where that failed.
    pub async fn pass_block_on(&mut self) {
        if self.cursor.ran_into_cut() {
            if self.cursor.ran_into_limit() && self.output.spoken.is_empty() {
                self.cursor.report_lost_call();
            }
            self.cursor.whole_reply().await;
        } else if self.output.salvage_speech(&self.cursor) {
            self.skip_to_marker().await;
        } else {
            self.in_malformed_block = true;
            self.write_since(self.unproven);
        }
    }

    pub fn write_since(&mut self, start: usize) {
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
}
