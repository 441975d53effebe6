//! A lost server fails the running turns. Conversations go on once it is back.

use serde_json::{Value, json};
use test_support::{
    ACTIVATION, EMBEDDING, Frame, GENERATION, Reply, STEER, Session, merged, model,
};

use crate::server::{Relay, Server};
use crate::{MODEL, in_own_process, info, on, on_cpu, samples};

const DIED: &str = "an RPC server died";
const ABSENT: &str = "cannot use the RPC server";

fn all_on(address: &str) -> Value {
    on(
        &[address],
        json!("all"),
        json!({"model_path": model(MODEL)}),
    )
}

fn with_timeout(server: &Server, seconds: u32) -> Value {
    let mut params = on(
        &[&server.address],
        json!("all"),
        json!({"context_size": 8192}),
    );
    params["backend"]["rpc_timeout"] = seconds.into();
    params
}

#[track_caller]
fn assert_names(message: &str, cause: &str) {
    assert!(message.contains(cause), "{message}");
}

/// Starts a turn that would not end by itself, and gives its error.
fn error_after(session: &Session, fault: impl FnOnce()) -> String {
    let mut call = session
        .node
        .call(&Frame::Json(json!({"text": "go on", "max_tokens": 8000})));
    assert!(matches!(call.next(), Some(Ok(Frame::Text(_)))));
    fault();
    let frames = call.collect::<Result<_, _>>().unwrap();
    Reply { frames }.ended().error().to_owned()
}

#[track_caller]
fn assert_same_turn([remote, local]: &[Session; 2], text: &str) {
    assert_eq!(remote.turn(text).spoken(), local.turn(text).spoken());
    assert_eq!(remote.history(), local.history());
    assert_eq!(info(remote)["gpu_layers"], 4);
}

#[test]
fn mid_turn_the_turn_ends_with_an_error_and_the_conversation_goes_on_later() {
    in_own_process(|| {
        let mut servers = [Server::start(), Server::start()];
        let folder = tempfile::tempdir().unwrap();
        let values: Vec<_> = (0..128).map(|index| (index as f32).sin()).collect();
        let steered = json!({"layer": 1, "layer_norm_value": 2, "vectors": [{"label": "a", "coefficient": 1, "values": values}]});
        let params = merged(
            steered,
            json!({"context_size": 8192, "state_dir": folder.path()}),
        );
        let addresses = servers.each_ref().map(|server| server.address.as_str());
        let pair = [on(&addresses, json!("all"), params.clone()), on_cpu(params)]
            .map(|it| Session::greedy(STEER, MODEL, it));
        let [remote, local] = &pair;

        for lost in [1, 0, 1] {
            assert_same_turn(&pair, "hello");
            assert_names(&error_after(remote, || servers[lost].kill()), DIED);
            assert_names(remote.text("again").ended().error(), ABSENT);
            assert_eq!(remote.history(), local.history());
            assert_eq!(
                remote.command("save", json!({"name": "a"})).one("saved")["cached_tokens"],
                0
            );
            servers[lost].restart();
        }
        assert_same_turn(&pair, "and now?");
    });
}

#[test]
fn a_silent_server_times_out() {
    in_own_process(|| {
        let server = Server::start();
        let params = with_timeout(&server, 10);
        let pair = [params, on_cpu(json!({}))].map(|it| Session::greedy(GENERATION, MODEL, it));
        assert_same_turn(&pair, "hello");
        let error = error_after(&pair[0], || server.signal("STOP"));
        assert_names(&error, "went silent for backend.rpc_timeout, 10 s");
        server.signal("CONT");
        assert_same_turn(&pair, "and now?");
    });
}

#[test]
fn a_model_on_a_device_takes_no_turn_on_the_cores() {
    in_own_process(|| {
        let server = Server::start();
        let params = with_timeout(&server, 86_400);
        let remote = Session::greedy(GENERATION, MODEL, params);
        let local = Session::greedy(GENERATION, MODEL, on_cpu(json!({})));
        let mut call = remote
            .node
            .call(&Frame::Json(json!({"text": "go on", "max_tokens": 8000})));
        assert!(call.next().is_some());
        server.signal("STOP");
        let reader = std::thread::spawn(move || call.count());
        assert_eq!(local.turn("hello").stat("completion_tokens"), 24);
        local.finish_work_ahead();
        assert!(!reader.is_finished());
    });
}

#[test]
fn encoders_fail_while_it_is_away_and_work_when_it_is_back() {
    in_own_process(|| {
        let mut server = Server::start();
        let params = all_on(&server.address);
        let nodes = [
            Session::open(EMBEDDING, MODEL, params.clone()),
            Session::open(ACTIVATION, MODEL, merged(params, json!({"layers": [1]}))),
        ];
        let vectors = || {
            nodes
                .each_ref()
                .map(|node| node.text("one").ok().tensors().remove(0).values)
        };
        let before = vectors();
        server.kill();
        nodes
            .iter()
            .for_each(|node| assert_names(node.text("two").error(), "RPC server"));
        server.restart();
        assert_eq!(vectors(), before);
    });
}

#[test]
fn images_in_the_history_outlive_the_server() {
    in_own_process(|| {
        let mut server = Server::start();
        let params = json!({"mmproj_path": model("tiny-vision-mmproj"), "context_size": 8192});
        let pair = [
            on(&[&server.address], json!("all"), params.clone()),
            on_cpu(params),
        ]
        .map(|it| Session::greedy(GENERATION, MODEL, it));
        let url = format!(
            "data:image/png;base64,{}",
            samples::base64(&samples::png(&samples::picture(1, 8, 8)))
        );
        for session in &pair {
            session
                .json(json!({"content": [{"type": "image_url", "image_url": {"url": url}}]}))
                .ok();
        }
        assert_names(&error_after(&pair[0], || server.kill()), DIED);
        server.restart();
        assert_same_turn(&pair, "What was it?");
    });
}

#[test]
fn during_the_load_the_session_is_refused() {
    in_own_process(|| {
        let server = Server::start();
        let relay = Relay::to(&server, 1_000_000);
        assert_names(&Session::refusal(GENERATION, all_on(&relay.address)), DIED);
        let session = Session::greedy(GENERATION, MODEL, all_on(&server.address));
        assert_eq!(session.turn("hello").stat("completion_tokens"), 24);
    });
}

#[test]
fn a_restart_between_sessions_costs_nothing() {
    in_own_process(|| {
        let mut server = Server::start();
        let params = all_on(&server.address);
        let reply = || {
            Session::greedy(GENERATION, MODEL, params.clone())
                .turn("hello")
                .spoken()
        };
        let before = reply();
        server.restart();
        assert_eq!(reply(), before);
    });
}
