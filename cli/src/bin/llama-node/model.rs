//! The options that choose a model, and ways to talk to its node.

use llama_node::{Frame, Node, Plugin};
use serde_json::{Map, Value, json};

use crate::error::{CliError, Result};

pub const GENERATION: &str = "LlamaCppGenerationNode";
pub const EMBEDDING: &str = "LlamaCppEmbeddingNode";
pub const ACTIVATION: &str = "LlamaCppActivationNode";
pub const STEER: &str = "LlamaCppSteerNode";

#[derive(clap::Args)]
pub struct Params {
    /// Any param of the node, such as `temperature=0` or `backend.threads=4`; VALUE is JSON or text
    #[arg(short, long = "param", value_name = "KEY=VALUE", value_parser = assignment)]
    params: Vec<(String, Value)>,
}

fn assignment(text: &str) -> std::result::Result<(String, Value), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    let value = serde_json::from_str(value).unwrap_or_else(|_| value.into());
    Ok((key.to_owned(), value))
}

impl Params {
    pub fn has(&self, name: &str) -> bool {
        self.params.iter().any(|(key, _)| key == name)
    }

    /// Starts a node on `params`, with the user's own put over them.
    pub fn start(&self, plugin: &Plugin, node_type: &str, params: Value) -> Result<Node> {
        Ok(plugin.start(node_type, &self.over(params))?)
    }

    pub fn over(&self, mut params: Value) -> Value {
        for (path, value) in &self.params {
            let place = path.split('.').fold(&mut params, |parent, key| {
                if !parent.is_object() {
                    *parent = Map::new().into();
                }
                &mut parent[key]
            });
            *place = value.clone();
        }
        params
    }
}

/// The message of an error frame.
pub fn error_message(frame: &Value) -> Option<&str> {
    (frame["kind"] == "error").then(|| frame["message"].as_str().unwrap_or("unknown error"))
}

/// The node's Json frames in reply to `input`. An error frame is an error.
pub fn ask(node: &Node, input: Value) -> Result<Vec<Value>> {
    let mut replies = Vec::new();
    for frame in node.call(&Frame::Json(input)) {
        if let Frame::Json(reply) = frame? {
            if let Some(message) = error_message(&reply) {
                return Err(CliError::Failed(message.to_owned()));
            }
            replies.push(reply);
        }
    }
    Ok(replies)
}

pub fn info(node: &Node) -> Result<Value> {
    let reply = ask(node, json!({"command": "info"}))?.pop();
    reply.ok_or_else(|| CliError::Failed("the node did not answer `info`".into()))
}

/// The values of a tensor in the `json` format.
pub fn tensor_values(tensor: &Value) -> Result<Vec<f32>> {
    let values = tensor["values"].as_array().and_then(|values| {
        let numbers = values.iter().map(|value| Some(value.as_f64()? as f32));
        numbers
            .collect::<Option<Vec<_>>>()
            .filter(|all| !all.is_empty())
    });
    values.ok_or_else(no_tensor)
}

pub fn no_tensor() -> CliError {
    CliError::Failed("the node sent no tensor; leave `tensor_format` as it is".into())
}
