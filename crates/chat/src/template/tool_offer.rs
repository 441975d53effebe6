//! Offers tools to a model whose template does not. `scripts/bench-tools.sh` measures the wording.

use serde_json::{Value, json};

use crate::jinja::to_json_text;
use crate::message::{ASSISTANT, USER};
use crate::{ChatError, Message, ToolCall};

/// For the end of the system prompt.
pub(super) fn describe(tools: &[Value]) -> Result<String, ChatError> {
    let tools = to_json_text(&tools.into())?;
    Ok(format!(
        "You can use these tools:\n<tools>{tools}</tools>\n\n\
         When the user asks for something that a tool does, reply only with a list of one or more calls:\n\
         <tool_call>[{{\"name\": \"tool_name\", \"arguments\": {{\"argument\": \"value\"}}}}]</tool_call>\n\
         Otherwise reply in plain words. A result comes back between <tool_response> tags."
    ))
}

/// To open the conversation. A small model that has seen no small talk answers it with a call, and
/// one that has seen nothing else stops calling.
pub(super) fn examples() -> [Message; 6] {
    let call = ToolCall {
        id: String::new(),
        name: "flip_coin".into(),
        arguments: json!({}),
    };
    let result = Message::tool_result(&call, "heads".into());
    let calling = Message {
        tool_calls: vec![call],
        ..Message::new(ASSISTANT, "")
    };
    [
        Message::new(USER, "Flip a coin."),
        calling,
        result,
        Message::new(ASSISTANT, "It came up heads."),
        Message::new(USER, "Thanks. How is your day going?"),
        Message::new(ASSISTANT, "Very well, thank you."),
    ]
}
