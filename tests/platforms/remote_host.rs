//! A host that is steered through its standard input, so that one test can drive a plugin on any
//! platform: `remote-host PLUGIN`. Each line is a request, and gets one line of JSON.

use std::collections::HashMap;
use std::error::Error;
use std::io::stdin;
use std::path::Path;

use llama_node::{Frame, Node, Plugin};
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
enum Request {
    Start {
        name: String,
        node_type: String,
        params: Value,
    },
    /// With `frames`, a barge-in follows that many.
    Send {
        name: String,
        input: Value,
        frames: Option<usize>,
    },
    /// Ends the process once the node has begun to answer.
    ExitDuring {
        name: String,
        input: Value,
        status: i32,
    },
}

struct Host {
    plugin: Plugin,
    nodes: HashMap<String, Node>,
}

impl Host {
    fn answer(&mut self, line: &str) -> Result<Value, Box<dyn Error>> {
        match serde_json::from_str(line)? {
            Request::Start {
                name,
                node_type,
                params,
            } => {
                (self.nodes).insert(name, self.plugin.start(&node_type, &params)?);
                Ok(json!({}))
            }
            Request::Send {
                name,
                input,
                frames,
            } => {
                let call = self.nodes[&name].call(&Frame::Json(input));
                let frames = (call.take(frames.unwrap_or(usize::MAX))).map(|it| it.map(plain));
                Ok(json!({"frames": frames.collect::<Result<Vec<_>, _>>()?}))
            }
            Request::ExitDuring {
                name,
                input,
                status,
            } => {
                let mut call = self.nodes[&name].call(&Frame::Json(input));
                call.next();
                std::thread::spawn(move || call.count());
                std::process::exit(status)
            }
        }
    }
}

fn plain(frame: Frame) -> Value {
    match frame {
        Frame::Text(text) => text.into(),
        Frame::Json(value) => value,
        other => json!(other),
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("name the plugin file")?;
    let mut host = Host {
        plugin: Plugin::open(Path::new(&path))?,
        nodes: HashMap::new(),
    };
    for line in stdin().lines() {
        let answer = host.answer(&line?);
        let answer = answer.unwrap_or_else(|error| json!({"error": error.to_string()}));
        println!("{answer}");
    }
    Ok(())
}
