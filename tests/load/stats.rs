use serde_json::json;
use test_support::{ACTIVATION, EMBEDDING, STEER, Session};

use crate::speaker::{open, stats};

#[test]
fn stats_add_up_the_turns_of_all_conversations_also_closed_ones() {
    let params = json!({"system_prompt": "One prompt for all, long enough to share."});
    let observer = open("tiny-llama", 20, 2, params.clone());
    let turn = |text| open("tiny-llama", 20, 2, params.clone()).turn(text);
    let replies = ["One.", "Two.", "Three."].map(turn);
    observer.command("nonsense", json!({}));

    let stats = stats(&observer);
    let total = |key| replies.iter().map(|it| it.stat(key)).sum::<u64>();
    for key in ["prompt_tokens", "cached_tokens", "completion_tokens"] {
        assert!(
            stats[key] == total(key) && total(key) > 0,
            "{key} in {stats}"
        );
    }
    assert_eq!(
        stats["cache_hit_rate"],
        total("cached_tokens") as f64 / total("prompt_tokens") as f64
    );
    let mut times = replies.map(|it| it.one("turn_end")["ttft_ms"].as_f64().unwrap());
    times.sort_by(f64::total_cmp);
    assert_eq!(
        [&stats["ttft_ms"]["p50"], &stats["ttft_ms"]["p99"]],
        [times[1], times[2]]
    );
    assert_eq!(
        [&stats["requests"], &stats["running"], &stats["waiting"]],
        [3, 0, 0]
    );
    assert_eq!(stats["errors"], json!({"unknown_command": 1}));
}

#[test]
fn a_reply_that_comes_slower_than_its_listener_hears_has_run_dry() {
    for (speech_rate, dry) in [(1, 0), (100_000, 1)] {
        let session = open(
            "tiny-llama",
            21,
            1,
            json!({"speech_rate": speech_rate, "max_tokens": 300}),
        );
        // The node cannot emit what its reader does not take.
        for _ in session.node.call(&test_support::Frame::Text("Hi".into())) {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        assert_eq!(stats(&session)["ran_dry"], dry);
    }
}

#[test]
fn every_node_reports_on_its_engine() {
    for (node, context_size) in [(EMBEDDING, 301), (ACTIVATION, 302), (STEER, 303)] {
        let params = json!({"context_size": context_size});
        let params = match node {
            EMBEDDING => params,
            ACTIVATION => test_support::merged(params, json!({"layers": [1]})),
            _ => test_support::merged(params, json!({"layer": 1})),
        };
        let session = Session::open(node, "tiny-llama", params);
        let before = stats(&session)["requests"].as_u64().unwrap();
        session.text("Hello").ok();
        assert_eq!(
            session
                .command("stats", json!({"format": "xml"}))
                .one("error")["code"],
            "invalid_input"
        );
        let reply = session.command("stats", json!({"format": "prometheus"}));
        let stats = reply.one("stats");
        assert_eq!(stats["requests"], before + 1, "{node}");
        assert!(stats["ttft_ms"]["p50"].as_f64() > Some(0.0));
        let is_count = |line: &str| {
            line.starts_with("llama_cpp_errors_total{")
                && line.contains("invalid_input")
                && line.ends_with(" 1")
        };
        assert!(
            stats["text"].as_str().unwrap().lines().any(is_count),
            "{stats}"
        );
    }
}
