//! One node of the built plugin, with short ways to talk to it.

use std::sync::LazyLock;

use llama_node::{Frame, Node, Plugin};
use serde_json::{Value, json};

use crate::{Reply, model, plugin_path};

pub const GENERATION: &str = "LlamaCppGenerationNode";
pub const EMBEDDING: &str = "LlamaCppEmbeddingNode";
pub const ACTIVATION: &str = "LlamaCppActivationNode";
pub const STEER: &str = "LlamaCppSteerNode";

pub fn plugin() -> &'static Plugin {
    static PLUGIN: LazyLock<Plugin> =
        LazyLock::new(|| Plugin::open(&plugin_path()).unwrap_or_else(|error| panic!("{error}")));
    &PLUGIN
}

/// `base` with the keys of `changes` put over it.
pub fn merged(mut base: Value, changes: Value) -> Value {
    let Value::Object(changes) = changes else {
        panic!("{changes} is not an object");
    };
    base.as_object_mut().expect("an object").extend(changes);
    base
}

/// A grammar that makes a model say exactly `text`.
pub fn literal(text: &str) -> String {
    format!("root ::= {}", json!(text))
}

pub struct Session {
    pub node: Node,
}

impl Session {
    #[track_caller]
    pub fn open(node_type: &str, model_name: &str, params: Value) -> Self {
        let params = merged(json!({"model_path": model(model_name)}), params);
        match plugin().start(node_type, &params) {
            Ok(node) => Self { node },
            Err(error) => panic!("{error}"),
        }
    }

    /// A generating node that is greedy, brief and reports its stats, unless `params` differ.
    #[track_caller]
    pub fn greedy(node_type: &str, model_name: &str, params: Value) -> Self {
        let defaults =
            json!({"temperature": 0, "repeat_penalty": 1, "max_tokens": 24, "emit_stats": true});
        Self::open(node_type, model_name, merged(defaults, params))
    }

    /// Why a session with these params cannot be created.
    #[track_caller]
    pub fn refusal(node_type: &str, params: Value) -> String {
        match plugin().start(node_type, &params) {
            Ok(_) => panic!("{params} was accepted"),
            Err(error) => error.to_string(),
        }
    }

    #[track_caller]
    pub fn send(&self, input: Frame) -> Reply {
        let frames = self.node.call(&input).collect::<Result<_, _>>();
        Reply {
            frames: frames.expect("a call returns Ok, also for bad input"),
        }
    }

    #[track_caller]
    pub fn text(&self, text: &str) -> Reply {
        self.send(Frame::Text(text.to_owned()))
    }

    #[track_caller]
    pub fn json(&self, input: Value) -> Reply {
        self.send(Frame::Json(input))
    }

    /// Sends a command on the aux port of its name.
    #[track_caller]
    pub fn command(&self, name: &str, payload: Value) -> Reply {
        self.json(json!({"__aux_port__": name, "payload": payload}))
    }

    /// A turn that must succeed.
    #[track_caller]
    pub fn turn(&self, text: &str) -> Reply {
        self.text(text).ok().ended()
    }

    /// Waits until the node has done all that it does ahead of a turn.
    #[track_caller]
    pub fn finish_work_ahead(&self) {
        while self.command("info", json!({})).one("info")["working_ahead"] == true {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }

    #[track_caller]
    pub fn history(&self) -> Vec<Value> {
        let reply = self.command("history", json!({}));
        let messages = reply.one("history")["messages"].as_array();
        messages.expect("a list of messages").clone()
    }
}
