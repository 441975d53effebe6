//! A server that dies costs its models, and leaves the host and all other models working.

use serde_json::{Value, json};
use test_support::{EMBEDDING, Frame, GENERATION, Reply, Session, model};

use crate::server::{Relay, Server};
use crate::{MODEL, in_own_process, on, on_cpu};

const CAUSE: &str = "an RPC server died";

fn all_on(address: &str) -> Value {
    on(
        &[address],
        json!("all"),
        json!({"model_path": model(MODEL)}),
    )
}

#[track_caller]
fn assert_lost(message: &str) {
    assert!(message.contains(CAUSE), "{message}");
}

fn assert_a_model_still_loads_on_the_cpu() {
    let session = Session::greedy(GENERATION, "tiny-swa", on_cpu(json!({})));
    assert_eq!(session.turn("hello").stat("completion_tokens"), 24);
}

#[test]
fn mid_turn_the_turn_ends_with_an_error() {
    in_own_process(|| {
        let mut servers = [Server::start(), Server::start()];
        let addresses = servers.each_ref().map(|server| server.address.as_str());
        let endless = json!({"context_size": 8192, "max_tokens": 8000});
        let remote = Session::greedy(GENERATION, MODEL, on(&addresses, json!("all"), endless));
        let local = Session::greedy(GENERATION, MODEL, on_cpu(json!({"history_turns": 0})));
        let before = local.turn("hello").spoken();

        let mut call = remote.node.call(&Frame::Text("hello".into()));
        assert!(matches!(call.next(), Some(Ok(Frame::Text(_)))));
        servers[1].kill();
        let frames = call.collect::<Result<_, _>>().unwrap();
        assert_lost(Reply { frames }.ended().error());

        assert_lost(remote.text("again").ended().error());
        assert_lost(&Session::refusal(GENERATION, all_on(&servers[0].address)));
        drop(remote);
        assert_eq!(local.turn("hello").spoken(), before);
        assert_a_model_still_loads_on_the_cpu();
    });
}

#[test]
fn between_calls_the_next_one_gets_the_error() {
    in_own_process(|| {
        let mut server = Server::start();
        let embedder = Session::open(EMBEDDING, MODEL, all_on(&server.address));
        assert_eq!(embedder.text("one").tensors().len(), 1);
        server.kill();
        assert_lost(embedder.text("two").error());
        assert_a_model_still_loads_on_the_cpu();
    });
}

#[test]
fn during_the_load_the_session_is_refused() {
    in_own_process(|| {
        let server = Server::start();
        let relay = Relay::to(&server, 1_000_000);
        assert_lost(&Session::refusal(GENERATION, all_on(&relay.address)));
        assert_a_model_still_loads_on_the_cpu();
    });
}

#[test]
fn between_sessions_the_next_one_is_refused() {
    in_own_process(|| {
        let mut server = Server::start();
        drop(Session::open(GENERATION, MODEL, all_on(&server.address)));
        server.kill();
        assert_lost(&Session::refusal(GENERATION, all_on(&server.address)));
        assert_a_model_still_loads_on_the_cpu();
    });
}
