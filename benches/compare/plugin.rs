//! The built library, opened as a host opens it.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use test_support::{Frame, GENERATION, SENTINEL, Session, merged};

use crate::bench::Bench;
use crate::side::{Conversation, Load, Side, Turn, count};

pub struct Plugin<'a> {
    bench: &'a Bench,
    params: Value,
    /// Keeps the model loaded between conversations, as a running server does.
    _resident: Session,
}

impl<'a> Plugin<'a> {
    pub fn start(bench: &'a Bench, load: Load) -> Self {
        Self::start_with(bench, load, json!({}))
    }

    pub fn start_with(bench: &'a Bench, load: Load, changes: Value) -> Self {
        let params = merged(params_for(load), changes);
        Self {
            _resident: open_node(bench, GENERATION, params.clone()),
            bench,
            params,
        }
    }
}

impl Side for Plugin<'_> {
    fn open(&self, system_prompt: &str) -> Box<dyn Conversation + '_> {
        let params = merged(self.params.clone(), json!({"system_prompt": system_prompt}));
        Box::new(open_node(self.bench, GENERATION, params))
    }
}

/// Drafting is off: a small model's greedy text soon loops, which would flatter it.
pub fn params_for(load: Load) -> Value {
    let mut params = json!({
        "context_size": load.context_size,
        "speculative": {"kind": "off"},
        "active_tools": [],
        "emit_stats": true,
    });
    if !load.keeps_history {
        params["history_turns"] = 0.into();
    }
    merged(load.sampling(), params)
}

pub fn open_node(bench: &Bench, node_type: &str, mut params: Value) -> Session {
    if bench.has_fixed_threads {
        params["backend"]["threads"] = bench.threads.into();
    }
    params["backend"]["gpu_offload"] = "none".into();
    overlay(&mut params, &bench.params);
    Session::open(node_type, &bench.model, params)
}

fn overlay(base: &mut Value, changes: &Value) {
    match changes.as_object().filter(|_| base.is_object()) {
        Some(changes) => (changes.iter()).for_each(|(key, value)| overlay(&mut base[key], value)),
        None => *base = changes.clone(),
    }
}

impl Conversation for Session {
    fn partial(&mut self, words: &str) {
        self.command("partial", json!({"text": words})).ok();
    }

    fn partial_transcript(&mut self, words: &str) {
        self.json(json!({"text": words, "is_final": false})).ok();
    }

    fn final_transcript_for(&mut self, text: &str, patience: Option<Duration>) -> Turn {
        let input = Frame::Json(json!({"text": text, "is_final": true}));
        stream(self, input, |turn| turn.time_left(patience))
    }

    fn heard(&mut self, text: &str) {
        self.command("heard", json!({"text": text})).ok();
    }

    fn forget(&mut self) {
        self.command("reset", json!({})).ok();
    }

    fn say_until(&mut self, text: &str, most_chunks: usize) -> Turn {
        stream_while(self, Frame::Text(text.to_owned()), |turn| {
            turn.chunks.len() < most_chunks
        })
    }
}

/// A turn with any Json input.
pub fn request(session: &Session, input: Value) -> Turn {
    stream_while(session, Frame::Json(input), |_| true)
}

/// Reads a reply for as long as `goes_on` says, and then barges in.
pub fn stream_while(
    session: &Session,
    input: Frame,
    mut goes_on: impl FnMut(&Turn) -> bool,
) -> Turn {
    stream(session, input, |turn| {
        if goes_on(turn) {
            Duration::MAX
        } else {
            Duration::ZERO
        }
    })
}

/// `time_left` says how long to wait for the next frame.
fn stream(session: &Session, input: Frame, mut time_left: impl FnMut(&Turn) -> Duration) -> Turn {
    let mut turn = Turn::start();
    let (mut call, mut left) = (session.node.call(&input), Duration::MAX);
    while !left.is_zero()
        && let Ok(Some(frame)) = call.next_within(left)
    {
        match frame.expect("the call succeeds").1 {
            Frame::Text(text) if text != SENTINEL => turn.receive(&text),
            Frame::Json(stats) if stats["kind"] == "turn_end" => {
                turn.prompt_tokens = count(&stats["prompt_tokens"]);
                turn.cached_tokens = count(&stats["cached_tokens"]);
                turn.reply_tokens = count(&stats["completion_tokens"]);
            }
            Frame::Json(frame) => {
                assert_ne!(frame["kind"], "error", "{frame}");
            }
            _ => {}
        }
        turn.ended = Instant::now();
        left = time_left(&turn);
    }
    turn
}
