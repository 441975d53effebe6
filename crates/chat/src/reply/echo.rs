//! Parts of the prompt that a model writes itself: a tool's result, or the list of tools.

use super::event::Event;
use super::reader::{CALL_OPEN, Reader};

const RESULT: (&str, &str) = ("<tool_response>", "</tool_response>");
const TOOLS: (&str, &str) = ("<tools>", "</tools>");

/// Skips one. False if none starts here.
pub async fn skip(reader: &mut Reader) -> bool {
    for (open, close) in [RESULT, TOOLS] {
        if reader.cursor.eat(close).await {
            reader.output.markup();
            return true;
        }
        if !reader.cursor.sees(open).await {
            continue;
        }
        reader.cursor.advance(open.len());
        reader.output.markup();
        // All that would follow a result that the model made up for its call is made up too.
        if open == RESULT.0 && reader.output.call_count > 0 {
            reader.cursor.emit(Event::Stopped);
            reader.cursor.whole_reply().await;
        }
        // SmolLM2 may put its first call between the tags of a result.
        if open == RESULT.0 && reader.cursor.sees_spaced(0, &[CALL_OPEN]).await.is_some() {
            return true;
        }
        while let Some(next) = reader.cursor.peek().await
            && !reader.cursor.eat(close).await
        {
            reader.cursor.advance(next.len_utf8());
        }
        return true;
    }
    false
}
