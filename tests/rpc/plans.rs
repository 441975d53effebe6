//! The memory plan on a device of a given size.

use serde_json::{Value, json};
use test_support::{GENERATION, Session, merged, model};

use crate::server::{Relay, Server};
use crate::{MODEL, in_own_process, info, on, on_cpu};

const MIB: u64 = 1 << 20;
/// What automatic offload leaves free.
const MARGIN: u64 = 1024 * MIB;

fn on_device(relay: &Relay, offload: &str, params: Value) -> Value {
    on(
        &[&relay.address],
        json!(offload),
        merged(json!({"batch_size": 16}), params),
    )
}

#[test]
fn a_sliding_window_model_gets_all_layers_where_its_real_cache_fits() {
    in_own_process(|| {
        let server = Server::start();
        // The weights take 240 MiB and the cache 215 MiB. With full windows it would take 1,152 MiB.
        let relay = Relay::with_memory(&server, MARGIN + 600 * MIB);
        let session = Session::open(
            GENERATION,
            "gemma3",
            on_device(&relay, "auto", json!({"context_size": 32768})),
        );
        let info = info(&session);
        assert_eq!(info["gpu_layers"], 18);
        let device = &info["memory"]["devices"][0];
        let planned: f64 = device["planned"]
            .as_object()
            .unwrap()
            .values()
            .filter_map(Value::as_f64)
            .sum();
        assert!(
            (0.9..=1.1).contains(&(planned / device["allocated"].as_f64().unwrap())),
            "{device}"
        );
    });
}

#[test]
fn the_slots_after_the_first_take_half_of_what_is_left() {
    in_own_process(|| {
        let mut kept = Vec::new();
        // A slot takes 64 MiB.
        for (free_mib, slots) in [(100, 1), (400, 3), (2000, 8)] {
            let server = Server::start();
            let relay = Relay::with_memory(&server, free_mib * MIB);
            let session = Session::open(
                GENERATION,
                MODEL,
                on_device(&relay, "all", json!({"context_size": 32768})),
            );
            assert_eq!(info(&session)["parallel"], slots, "{}", info(&session));
            kept.push((server, session));
        }
    });
}

#[test]
fn what_cannot_fit_is_refused_before_any_weights_are_sent() {
    in_own_process(|| {
        let server = Server::start();
        let relay = Relay::with_memory(&server, 100 * MIB);
        for (params, words) in [
            (
                json!({"model_path": model("distilgpt2")}),
                ["(weights 3", "lower backend.gpu_offload"],
            ),
            (
                json!({"model_path": model(MODEL), "context_size": 65536}),
                ["KV cache 128,", "lower context_size"],
            ),
        ] {
            let refusal = Session::refusal(GENERATION, on_device(&relay, "all", params));
            assert!(
                words
                    .iter()
                    .chain(&["but 100 MiB are free"])
                    .all(|it| refusal.contains(it)),
                "{refusal}"
            );
        }
        assert!(relay.sent() < 500_000);
    });
}

#[test]
fn a_failed_allocation_is_tried_again_with_fewer_slots_and_then_fewer_layers() {
    in_own_process(|| {
        let params = json!({"context_size": 32768});
        let expected = Session::greedy(GENERATION, MODEL, on_cpu(json!({})))
            .turn("hello")
            .spoken();
        let mut kept = Vec::new();
        for (largest_mib, slots, layers) in [(130, 2..3, 4..5), (40, 1..2, 1..4), (0, 1..9, 0..1)] {
            let server = Server::start();
            let relay = Relay::with_largest_buffer(&server, 8 * MARGIN, largest_mib * MIB);
            let session =
                Session::greedy(GENERATION, MODEL, on_device(&relay, "auto", params.clone()));
            let info = info(&session);
            let number = |key: &str| info[key].as_u64().unwrap();
            assert!(
                slots.contains(&number("parallel")) && layers.contains(&number("gpu_layers")),
                "{info}"
            );
            assert_eq!(session.turn("hello").spoken(), expected);
            kept.push((server, session));
        }
    });
}
