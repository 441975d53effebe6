//! Readers that stall, caches that fill, and nodes and processes that end in the middle of a turn.

use serde_json::{Value, json};
use test_support::{Call, EMBEDDING, Frame, GENERATION, Reply, Session, model, plugin};

use crate::{FIRST, Witness, assert_error, exact, tiny};
use test_support::child::{assert_exit_code, run_alone};

/// Far more tokens than the sink and the engine's queue hold.
const LONG: u64 = 400;

fn one_slot(context_size: u32) -> Value {
    json!({"context_size": context_size, "backend": {"parallel": 1}})
}

fn long_turn() -> Value {
    json!({"prompt": "Go on.", "raw": true, "max_tokens": LONG})
}

/// A call that has begun to speak, and its first frame.
fn begin(session: &Session, request: Value) -> (Frame, Call) {
    let mut call = session.node.call(&Frame::Json(request));
    (call.next().unwrap().unwrap(), call)
}

fn finish((first, call): (Frame, Call)) -> Reply {
    let frames = std::iter::once(first).chain(call.map(Result::unwrap));
    Reply {
        frames: frames.collect(),
    }
    .ok()
    .ended()
}

#[test]
fn a_stalled_reader_holds_up_nobody_and_loses_nothing() {
    let params = one_slot(1024);
    let expected = tiny(params.clone()).json(long_turn()).spoken();
    let witness = Witness::new(params.clone());
    let slow = tiny(params);
    let stalled = begin(&slow, long_turn());
    witness.lost_nothing();
    let reply = finish(stalled);
    assert_eq!(reply.stat("completion_tokens"), LONG);
    assert_eq!(reply.spoken(), expected);
}

#[test]
fn a_node_can_be_dropped_in_the_middle_of_a_turn() {
    let params = one_slot(1025);
    let witness = Witness::new(params.clone());
    // The host may go on reading after it closed the session, or may not.
    let read_on = begin(&tiny(params.clone()), long_turn());
    drop(begin(&tiny(params.clone()), long_turn()));
    drop(tiny(params).node.call(&Frame::Text(FIRST.into())));
    assert_eq!(finish(read_on).stat("completion_tokens"), LONG);
    witness.lost_nothing();
}

#[test]
fn a_full_cache_ends_its_own_turn_alone() {
    let params = json!({"context_size": 256, "backend": {"parallel": 2}});
    let witness = Witness::new(params.clone());
    let sessions = [(); 3].map(|()| tiny(params.clone()));
    let calls = sessions
        .each_ref()
        .map(|session| begin(session, long_turn()));
    for reply in calls.map(finish) {
        assert_eq!(reply.one("turn_end")["finish_reason"], "length");
        assert_eq!(
            reply.stat("prompt_tokens") + reply.stat("completion_tokens"),
            256
        );
    }
    let too_long = witness.session.text(&"word ".repeat(60)).ended();
    assert_error(&too_long, "context_overflow", "context_size");
    witness.lost_nothing();
}

#[test]
fn a_table_of_positions_is_never_overrun() {
    let session = Session::greedy(GENERATION, "distilgpt2", json!({"context_size": 2048}));
    let reply = session.json(json!({"prompt": " a".repeat(1030), "raw": true}));
    assert_error(&reply.ended(), "context_overflow", "1023");
}

const EXIT_CODE: i32 = 7;

#[test]
fn the_process_can_exit_in_the_middle_of_turns() {
    for _ in 0..3 {
        let output = run_alone(
            "lifetime::the_process_can_exit_in_the_middle_of_turns",
            || {
                let embedder = Session::open(EMBEDDING, "tiny-llama", json!({}));
                let reader = tiny(json!({}));
                let speaker = Session::greedy(GENERATION, "tiny-hybrid", json!({}));
                let _reading = reader.node.call(&Frame::Text("word ".repeat(700)));
                let _embedding = embedder
                    .node
                    .call(&Frame::Json(json!({"texts": vec![FIRST; 500]})));
                let (_, mut speaking) = begin(&speaker, long_turn());
                speaking.nth(5);
                std::thread::spawn(move || speaking.count());
                std::process::exit(EXIT_CODE);
            },
        );
        assert_exit_code(&output, EXIT_CODE);
    }
}

#[test]
fn the_process_can_exit_while_a_model_loads() {
    let output = run_alone("lifetime::the_process_can_exit_while_a_model_loads", || {
        let large = plugin()
            .create(GENERATION, &exact(json!({"model_path": model("gemma3")})))
            .unwrap();
        let _loading = large.call(&Frame::Text(FIRST.into()));
        tiny(json!({}));
        std::process::exit(EXIT_CODE);
    });
    assert_exit_code(&output, EXIT_CODE);
}
