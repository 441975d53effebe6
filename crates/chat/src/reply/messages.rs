//! Replies that are a series of addressed messages.

use super::calls::arguments_of;
use super::output::Call;
use super::reader::{Read, ReadNamed, Reader};

pub const ASSISTANT_HEADER: &str = "<|start|>assistant";

/// Reads a header such as `assistant to=functions.f<|channel|>commentary json<|message|>`,
/// and the call that it may announce.
pub async fn message(
    reader: &mut Reader,
    starts_with_channel: bool,
    read_call: ReadNamed,
) -> Option<()> {
    let header = reader.cursor.label("<|message|>").await?;
    reader.proven();
    let channel = match header.rsplit_once("<|channel|>") {
        Some((_, channel)) => channel.trim_start(),
        None if starts_with_channel => &header,
        None => "",
    };
    let recipient = header.split_once("to=").map_or("", |(_, rest)| {
        let end = rest.find(|next: char| next == '<' || next.is_whitespace());
        &rest[..end.unwrap_or(rest.len())]
    });

    reader.output.close_reasoning();
    match recipient {
        "self" => reader.output.open_reasoning(),
        "" | "assistant" if channel.starts_with("analysis") => reader.output.open_reasoning(),
        "" | "assistant" | "user" | "commentary" => {}
        tool => {
            let name = tool.strip_prefix("functions.").unwrap_or(tool);
            reader.cursor.skip_space().await;
            return read_call(reader, name.to_owned()).await;
        }
    }
    Some(())
}

/// The body of a message to the tool `name`.
pub async fn json_body(reader: &mut Reader, name: String) -> Option<()> {
    if reader.output.schema(&name).is_some() {
        return arguments_of(reader, name).await;
    }
    // The model's built-in tools take code or prose, which is not for the ear.
    reader.skip_to_marker().await;
    let arguments = Default::default();
    reader.found(Call { name, arguments });
    Some(())
}

/// Reads the rest of a header that the prompt has begun, if it names a recipient.
pub async fn continue_header(reader: &mut Reader, read_header: Read) -> Option<()> {
    reader.cursor.sees_spaced(0, &["to="]).await?;
    reader.block(read_header, 0).await;
    Some(())
}
