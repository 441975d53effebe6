//! Calls whose arguments stand between tags, with nothing escaped.

use serde_json::{Map, Value};

use super::dialect::CALL_CLOSE;
use super::output::{Call, SAY_TEXT};
use super::scanner::Scanner;
use super::schema::typed;
use super::value::{Speech, parse};

/// A value may quote its own closing tag. The tag ends it only before one of `followers`.
struct ValueEnd<'a> {
    tags: &'a [&'a str],
    followers: &'a [&'a str],
    /// What ends the value although its closing tag is missing.
    unclosed: Option<&'a str>,
}

impl Scanner {
    /// Qwen's `<function=NAME><parameter=KEY>VALUE</parameter></function>`, from the name on.
    pub(super) async fn function(&mut self) -> Option<()> {
        const END: ValueEnd = ValueEnd {
            tags: &["\n</parameter>", "</parameter>"],
            followers: &["<parameter=", "</function>", CALL_CLOSE],
            unclosed: Some("\n</function>\n</tool_call>"),
        };
        let name = self.cursor.label(">").await?;
        if self.cursor.sees_spaced(0, &["{"]).await.is_some() {
            // Llama 3 has JSON between the same tags.
            self.arguments_of(name).await?;
            if !self.cursor.eat_spaced("</function>").await && self.cursor.ran_into_cut() {
                self.cursor.whole_reply().await;
            }
            return Some(());
        }
        let mut arguments = Map::new();
        while self.cursor.eat_spaced("<parameter=").await {
            let key = self.cursor.label(">").await?;
            self.cursor.eat("\n").await;
            let text = self.raw_value(&name, &key, &END).await?;
            let value = typed(text, self.output.schema(&name), &key);
            arguments.insert(key, value);
        }
        if !self.cursor.eat_spaced("</function>").await {
            self.expect_block_end().await?;
        }
        self.found(Call { name, arguments });
        Some(())
    }

    /// GLM's `<arg_key>KEY</arg_key><arg_value>VALUE</arg_value>`, from behind the name.
    pub(super) async fn keys_and_values(&mut self, name: String) -> Option<()> {
        const END: ValueEnd = ValueEnd {
            tags: &["</arg_value>"],
            followers: &["<arg_key>", CALL_CLOSE],
            unclosed: None,
        };
        let mut arguments = Map::new();
        while self.cursor.eat_spaced("<arg_key>").await {
            let key = self.cursor.label("</arg_key>").await?;
            self.cursor.eat_spaced("<arg_value>").await.then_some(())?;
            let text = self.raw_value(&name, &key, &END).await?;
            let value = typed(text, self.output.schema(&name), &key);
            arguments.insert(key, value);
        }
        self.expect_block_end().await?;
        // One unknown word in a block is no sign of a call.
        (!arguments.is_empty() || self.output.schema(&name).is_some()).then_some(())?;
        self.found(Call { name, arguments });
        Some(())
    }

    /// `<invoke name="NAME"><parameter name="KEY">VALUE</parameter></invoke>`, from the name on.
    pub(super) async fn invoke(&mut self, prefix: &str) -> Option<()> {
        let name = self.cursor.label("\">").await?;
        self.parameters(name, prefix).await
    }

    pub(super) async fn parameters(&mut self, name: String, prefix: &str) -> Option<()> {
        let open = format!("<{prefix}parameter name=\"");
        let close = format!("</{prefix}parameter>");
        let close_call = format!("</{prefix}invoke>");
        let end = ValueEnd {
            tags: &[&close],
            followers: &[&open, &close_call, "<|"],
            unclosed: None,
        };
        let mut arguments = Map::new();
        while self.cursor.eat_spaced(&open).await {
            let key = self.cursor.label("\"").await?;
            let attributes = self.cursor.label(">").await?;
            let text = self.raw_value(&name, &key, &end).await?;
            let value = match &*attributes {
                "string=\"true\"" => Value::String(text),
                "string=\"false\"" => parse(&text).unwrap_or(Value::String(text)),
                _ => typed(text, self.output.schema(&name), &key),
            };
            arguments.insert(key, value);
        }
        if !self.cursor.eat_spaced(&close_call).await
            && self.cursor.sees_spaced(0, &["<|"]).await.is_none()
        {
            self.expect_block_end().await?;
        }
        self.found(Call { name, arguments });
        Some(())
    }

    /// More arguments could follow until the block is closed, or the model ends its reply.
    async fn expect_block_end(&mut self) -> Option<()> {
        let offset = self.cursor.past_space(0).await;
        let ends = self.cursor.sees_at(offset, CALL_CLOSE).await
            || (self.cursor.peek_at(offset).await.is_none() && !self.cursor.ran_into_cut());
        ends.then_some(())
    }

    async fn raw_value(&mut self, tool: &str, key: &str, end: &ValueEnd<'_>) -> Option<String> {
        let speaks = key == SAY_TEXT && self.output.speaks(tool);
        let mut speech = Speech::when(speaks, &mut self.output.spoken);
        let cursor = &mut self.cursor;
        let mut text = String::new();
        loop {
            for tag in end.tags {
                if cursor.sees(tag).await {
                    let next = cursor.past_space(tag.len()).await;
                    if cursor.sees_any_at(next, end.followers).await
                        || cursor.peek_at(next).await.is_none()
                    {
                        cursor.advance(tag.len());
                        return Some(text);
                    }
                }
            }
            if let Some(unclosed) = end.unclosed
                && cursor.sees(unclosed).await
            {
                return Some(text);
            }
            (!cursor.ran_into_cut()).then_some(())?;
            if let Some(character) = cursor.next_plain().await? {
                speech.add(cursor, &mut text, character);
            }
        }
    }
}
