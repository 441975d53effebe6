//! Replies that are a series of addressed messages: gpt-oss, Muse and Inkling.

use super::output::Call;
use super::scanner::Scanner;

impl Scanner {
    /// Reads a header such as `assistant to=functions.f<|channel|>commentary json<|message|>`,
    /// and the call that it may announce.
    pub(super) async fn message(&mut self, starts_with_channel: bool) -> Option<()> {
        let header = self.cursor.label("<|message|>").await?;
        self.proven();
        let channel = match header.rsplit_once("<|channel|>") {
            Some((_, channel)) => channel.trim_start(),
            None if starts_with_channel => &header,
            None => "",
        };
        let recipient = header.split_once("to=").map_or("", |(_, rest)| {
            let end = rest.find(|next: char| next == '<' || next.is_whitespace());
            &rest[..end.unwrap_or(rest.len())]
        });

        self.output.close_reasoning();
        match recipient {
            "self" => self.output.open_reasoning(),
            "" | "assistant" if channel.starts_with("analysis") => self.output.open_reasoning(),
            "" | "assistant" | "user" | "commentary" => {}
            tool => return self.message_to(tool).await,
        }
        Some(())
    }

    async fn message_to(&mut self, recipient: &str) -> Option<()> {
        let name = recipient.strip_prefix("functions.").unwrap_or(recipient);
        self.cursor.skip_space().await;
        if self.cursor.sees("<atem:").await {
            // The body names the tool again, after a marker of its own.
            return Some(());
        }
        if self.cursor.sees("<rfl:").await {
            return self.parameters(name.to_owned(), "rfl:").await;
        }
        if self.output.schema(name).is_some() {
            return self.arguments_of(name.to_owned()).await;
        }
        // The model's built-in tools take code or prose, which is not for the ear.
        self.skip_to_marker().await;
        self.found(Call {
            name: name.to_owned(),
            arguments: Default::default(),
        });
        Some(())
    }

    /// Inkling writes a tool's name before the call, which holds it again.
    pub(super) async fn skip_addressee(&mut self) {
        let length = self.cursor.past_name(0).await;
        let marker = "<|content_invoke_tool_json|>";
        if self.cursor.sees_at(length, marker).await || self.cursor.ran_into_limit() {
            self.cursor.advance(length);
        }
    }
}
