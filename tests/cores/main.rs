//! With default params, each node uses the cores that other processes leave free.
//!
//! It is one test in a program of its own, because it needs the machine to itself.

#![cfg(target_os = "linux")]

use std::process::{Child, Command};

use serde_json::{Value, json};
use test_support::{ACTIVATION, EMBEDDING, GENERATION, STEER, Session};

/// Far more calls than the plugin needs to notice a change.
const MAX_CALLS: usize = 300;

/// Busy processes, each in a scheduler group of its own as another service would be.
struct Neighbours(Vec<Child>);

impl Neighbours {
    fn start(count: u64) -> Self {
        let spin = "while kill -0 $PPID; do :; done";
        let start = |_| Command::new("setsid").args(["sh", "-c", spin]).spawn();
        Self((0..count).map(start).collect::<Result<_, _>>().unwrap())
    }
}

impl Drop for Neighbours {
    fn drop(&mut self) {
        for child in &mut self.0 {
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    }
}

fn info(session: &Session, key: &str) -> u64 {
    let reply = session.command("info", json!({}));
    reply.one("info")[key].as_u64().unwrap()
}

/// What a node gives for one input.
fn result(session: &Session) -> (String, Vec<Vec<f32>>) {
    let reply = session.text(&"The boat leaves at noon. ".repeat(4)).ok();
    let tensors = reply.tensors().into_iter().map(|tensor| tensor.values);
    (reply.spoken(), tensors.collect())
}

#[track_caller]
fn work_until_it_uses(threads: u64, session: &Session) {
    let expected = result(session);
    let has_adapted = (0..MAX_CALLS).any(|_| {
        assert_eq!(result(session), expected);
        info(session, "threads_in_use") == threads
    });
    assert!(has_adapted, "it never used {threads} threads");
}

#[test]
fn threads_give_way_to_a_busy_neighbour_and_come_back() {
    let talking = json!({"temperature": 0, "max_tokens": 8, "history_turns": 0, "layer": 5});
    let nodes: [(&str, &str, Value); 4] = [
        (GENERATION, "smollm2-q4_0", talking.clone()),
        (STEER, "smollm2-q4_0", talking),
        (EMBEDDING, "minilm", json!({})),
        (ACTIVATION, "smollm2-q4_0", json!({})),
    ];
    let cores = std::thread::available_parallelism().unwrap().get() as u64;
    for (node_type, model, params) in nodes {
        let session = Session::open(node_type, model, params);
        // The first turn's prompt is not cached, and so is rounded differently.
        result(&session);
        let neighbours = Neighbours::start(2 * cores);
        work_until_it_uses(1, &session);
        drop(neighbours);
        work_until_it_uses(info(&session, "threads"), &session);
    }

    let _neighbours = Neighbours::start(2 * cores);
    let fixed = Session::open(EMBEDDING, "minilm", json!({"backend": {"threads": 2}}));
    result(&fixed);
    assert_eq!(info(&fixed, "threads_in_use"), 2);

    // Work ahead yields, but is not starved.
    let session = Session::greedy(GENERATION, "tiny-llama", json!({}));
    session.command("partial", json!({"text": "is it far"}));
    session.finish_work_ahead();
    assert!(session.turn("is it far").stat("ahead_tokens") > 0);
}
