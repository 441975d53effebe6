//! Turns whose reply the test dictates.

use llama_node::Frame;
use serde_json::{Value, json};

use crate::{GENERATION, Reply, Session, literal, merged};

/// The input that makes a model answer `prompt` with exactly `reply`.
pub fn dictated(prompt: &str, reply: &str) -> Value {
    json!({"prompt": prompt, "grammar": literal(reply), "max_tokens": reply.len() + 1})
}

impl Session {
    /// A generation node on the model whose tokens are bytes, and whose template is ChatML.
    #[track_caller]
    pub fn tiny(params: Value) -> Self {
        Self::greedy(
            GENERATION,
            "tiny-llama",
            merged(json!({"backend": {"threads": 1}}), params),
        )
    }

    /// A turn in which the model writes exactly `reply`.
    #[track_caller]
    pub fn says(&self, reply: &str) -> Reply {
        self.json(dictated("Go", reply)).ended()
    }

    /// The `render` command's reply.
    #[track_caller]
    pub fn render(&self, input: Value) -> Value {
        self.command("render", input).one("render").clone()
    }

    /// The text that the model would be given for a user's turn.
    #[track_caller]
    pub fn prompt_for(&self, text: &str) -> String {
        let rendered = self.render(json!({"prompt": text}));
        rendered["prompt"].as_str().expect("a prompt").to_owned()
    }

    /// Reads a reply until `enough` holds, and barges in.
    #[track_caller]
    pub fn barge_in(&self, input: Value, enough: impl Fn(&Reply) -> bool) -> Reply {
        let mut call = self.node.call(&Frame::Json(input));
        let mut reply = Reply { frames: Vec::new() };
        while !enough(&reply) {
            let frame = call
                .next()
                .unwrap_or_else(|| panic!("the turn ended: {reply:?}"));
            reply.frames.push(frame.expect("a frame"));
        }
        reply
    }

    /// The history as `role: content` lines.
    #[track_caller]
    pub fn transcript(&self) -> Vec<String> {
        let line = |message: &Value| {
            let field = |name| message[name].as_str().unwrap_or_default();
            format!("{}: {}", field("role"), field("content"))
        };
        self.history().iter().map(line).collect()
    }
}
