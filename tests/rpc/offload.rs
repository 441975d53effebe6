//! Offload, taps and steering.

use serde_json::{Value, json};
use test_support::{ACTIVATION, EMBEDDING, GENERATION, Reply, STEER, Session, cosine, merged};

use crate::server::{Relay, Server};
use crate::{MODEL, in_own_process, info, on, on_cpu};

/// Less than one block of the model.
const BLOCK_BYTES: usize = 500_000;

/// The same node on the CPU, and spread over both servers.
fn pair(servers: &[Server; 2], node_type: &str, model: &str, params: Value) -> [Session; 2] {
    let addresses = servers.each_ref().map(|server| server.address.as_str());
    let open = if [GENERATION, STEER].contains(&node_type) {
        Session::greedy
    } else {
        Session::open
    };
    let spread = on(&addresses, json!("all"), params.clone());
    let remote = open(node_type, model, spread);
    assert_eq!(info(&remote)["gpu_layers"], info(&remote)["layers"]);
    [open(node_type, model, on_cpu(params)), remote]
}

#[track_caller]
fn assert_same_tensors([local, remote]: &[Reply; 2], count: usize) {
    let (local, remote) = (local.tensors(), remote.tensors());
    assert_eq!((local.len(), remote.len()), (count, count));
    for (local, remote) in local.iter().zip(&remote) {
        assert_eq!(local.metadata["layer"], remote.metadata["layer"]);
        assert!(cosine(&local.values, &remote.values) > 0.9999);
    }
}

#[test]
fn auto_spreads_the_layers_and_both_servers_compute() {
    in_own_process(|| {
        let servers = [Server::start(), Server::start()];
        let relays = servers.each_ref().map(|it| Relay::to(it, usize::MAX));
        let addresses = relays.each_ref().map(|relay| relay.address.as_str());
        let remote = Session::greedy(GENERATION, MODEL, on(&addresses, json!("auto"), json!({})));
        assert_eq!(info(&remote)["device"], "RPC0, RPC1");
        assert_eq!(info(&remote)["gpu_layers"], 4);

        let local = Session::greedy(GENERATION, MODEL, on_cpu(json!({})));
        for text in ["hello", "and then?"] {
            let before = relays.each_ref().map(Relay::sent);
            assert_eq!(remote.turn(text).spoken(), local.turn(text).spoken());
            for (relay, before) in relays.iter().zip(before) {
                assert!(before > BLOCK_BYTES && relay.sent() > before);
            }
        }
        assert!(remote.turn("more").stat("cached_tokens") > 0);
    });
}

#[test]
fn auto_keeps_on_the_cpu_what_does_not_fit() {
    in_own_process(|| {
        let expected = Session::greedy(GENERATION, "distilgpt2", on_cpu(json!({}))).turn("Hi");
        let mut servers = Vec::new();
        // A gibibyte is left free. The output layer takes 147 MiB, and each block 27 MiB.
        for (spare_mib, layers) in [(0, 0..1), (250, 1..6), (4096, 6..7)] {
            let server = Server::start();
            let relay = Relay::with_memory(&server, (1024 + spare_mib) << 20);
            let small = json!({"batch_size": 16});
            let params = on(&[&relay.address], json!("auto"), small);
            let session = Session::greedy(GENERATION, "distilgpt2", params);
            let found = info(&session)["gpu_layers"].as_u64().unwrap();
            assert!(layers.contains(&found), "{found} layers in {spare_mib} MiB");
            assert_eq!(session.turn("Hi").spoken(), expected.spoken());
            servers.push((server, session));
        }
    });
}

#[test]
fn a_count_of_layers_leaves_the_rest_on_the_cpu() {
    in_own_process(|| {
        let server = Server::start();
        let relay = Relay::to(&server, usize::MAX);
        let open =
            |offload| Session::greedy(GENERATION, MODEL, on(&[&relay.address], offload, json!({})));
        let local = open(json!("none"));
        assert_eq!(
            (info(&local)["device"].as_str(), relay.sent()),
            (Some("CPU"), 0)
        );

        let split = open(json!({"layers": 2}));
        assert_eq!(info(&split)["gpu_layers"], 2);
        assert!((BLOCK_BYTES..4 * BLOCK_BYTES).contains(&relay.sent()));
        assert_eq!(split.turn("hello").spoken(), local.turn("hello").spoken());
    });
}

#[test]
fn a_graph_is_sent_once_and_not_for_each_token() {
    in_own_process(|| {
        let server = Server::start();
        let relay = Relay::to(&server, usize::MAX);
        let bytes_for = |params: Value| {
            let params = merged(
                params,
                json!({"max_tokens": 100, "speculative": {"kind": "off"}}),
            );
            let session = Session::greedy(
                GENERATION,
                MODEL,
                on(&[&relay.address], json!("all"), params),
            );
            let before = relay.sent();
            session.turn("hello");
            relay.sent() - before
        };
        let tapped = bytes_for(json!({"activation_tap": {"layer": 1, "every_n_tokens": 1}}));
        let plain = bytes_for(json!({}));
        assert!(5 * plain < tapped, "{plain} bytes, and {tapped} with taps");
    });
}

#[test]
fn a_hybrid_model_takes_wrong_drafts_back_on_the_device() {
    in_own_process(|| {
        let server = Server::start();
        let params = |kind| json!({"speculative": {"kind": kind, "n_max": 4}, "max_tokens": 60});
        let remote = Session::greedy(
            GENERATION,
            "tiny-hybrid",
            on(&[&server.address], json!("all"), params("ngram")),
        );
        let local = Session::greedy(GENERATION, "tiny-hybrid", on_cpu(params("off")));
        let text =
            "the quick brown fox jumps over the lazy dog, and then the quick brown fox sleeps";
        let reply = remote.turn(text);
        assert_eq!(reply.spoken(), local.turn(text).spoken());
        assert!(reply.stat("draft_tokens") > reply.stat("draft_accepted"));
        let state = |session| {
            info(session)["memory"]["devices"][0]["planned"]["recurrent_state"]
                .as_u64()
                .unwrap()
        };
        assert_eq!(state(&remote), 5 * state(&local));
    });
}

#[test]
fn many_sessions_share_one_connection_however_it_is_spelt() {
    in_own_process(|| {
        let server = Server::start();
        let by_name = server.address.replace("127.0.0.1", "localhost");
        let params = on(&[&server.address, &by_name], json!("all"), json!({}));
        let open = || Session::greedy(GENERATION, MODEL, params.clone());
        let sessions: Vec<_> = (0..6).map(|_| open()).collect();
        assert_eq!(info(&sessions[0])["device"], "RPC0");

        let local = Session::greedy(GENERATION, MODEL, on_cpu(json!({})));
        let expected = local.turn("hello").spoken();
        std::thread::scope(|scope| {
            for session in &sessions {
                scope.spawn(|| assert_eq!(session.turn("hello").spoken(), expected));
            }
        });
    });
}

#[test]
fn taps_and_steering_reach_the_layers_of_both_servers() {
    in_own_process(|| {
        let servers = [Server::start(), Server::start()];
        let taps = json!({"layers": [0, 1, 2, 3], "every_n_tokens": 0});
        let tapped = pair(&servers, GENERATION, MODEL, json!({"activation_tap": taps}));
        let plain = tapped.map(|session| session.turn("hello"));
        assert_same_tensors(&plain, 4);

        let values: Vec<_> = (0..128).map(|index| (index as f32).sin()).collect();
        for layer in [0, 3] {
            let params = json!({
                "layer": layer,
                "layer_norm_value": 2,
                "vectors": [{"label": "wave", "coefficient": 1, "values": values}],
                "activation_tap": taps,
            });
            let steered = pair(&servers, STEER, MODEL, params).map(|it| it.turn("hello"));
            assert_same_tensors(&steered, 4);
            assert_eq!(steered[1].spoken(), steered[0].spoken());
            assert_ne!(steered[1].spoken(), plain[1].spoken());
        }
    });
}

#[test]
fn embeddings_and_activations_are_those_of_the_cpu() {
    in_own_process(|| {
        let servers = [Server::start(), Server::start()];
        let embedders = pair(&servers, EMBEDDING, "minilm", json!({}));
        assert_same_tensors(&embedders.map(|it| it.text("The cat sat.").ok()), 1);
        let readers = pair(&servers, ACTIVATION, MODEL, json!({"layers": [0, -1]}));
        assert_same_tensors(&readers.map(|it| it.text("The cat sat.").ok()), 2);
    });
}
