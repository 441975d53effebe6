use std::collections::HashSet;

use serde_json::{Value, json};
use test_support::{GENERATION, Reply, Session, merged};

fn session() -> Session {
    Session::greedy(GENERATION, "smollm2-q4_1", json!({"max_tokens": 12}))
}

/// On an engine of its own, if no other test names this size. A neighbour's tokens in the same batch
/// change the rounding, which can decide a near tie.
fn alone(context_size: usize) -> Session {
    let params = json!({"max_tokens": 12, "context_size": context_size});
    Session::greedy(GENERATION, "smollm2-q4_1", params)
}

fn complete(session: &Session, prompt: &str, params: Value) -> Reply {
    session
        .json(merged(json!({"prompt": prompt, "raw": true}), params))
        .ok()
        .ended()
}

fn story(session: &Session, params: Value) -> String {
    complete(session, "Once", params).spoken()
}

#[test]
fn a_seed_repeats_and_seed_zero_does_not() {
    let session = alone(301);
    let with_seed = |seed: u64| story(&session, json!({"temperature": 1.5, "seed": seed}));
    assert_eq!(with_seed(7), with_seed(7));
    assert_ne!(with_seed(7), with_seed(8));
    assert!((0..3).map(|_| with_seed(0)).collect::<HashSet<_>>().len() > 1);
}

#[test]
fn each_filter_at_its_strictest_is_greedy() {
    let session = alone(302);
    let greedy = story(&session, json!({}));
    let hot = json!({"temperature": 5, "seed": 3, "top_k": 0, "top_p": 1});
    assert_ne!(story(&session, hot.clone()), greedy);
    for filter in [
        json!({"top_k": 1}),
        json!({"top_p": 0}),
        json!({"min_p": 1}),
    ] {
        assert_eq!(
            story(&session, merged(hot.clone(), filter.clone())),
            greedy,
            "{filter}"
        );
    }
}

#[test]
fn each_other_sampler_changes_a_seeded_reply() {
    let session = session();
    let warm = json!({"temperature": 1.2, "seed": 3, "top_k": 0, "top_p": 1});
    let plain = story(&session, warm.clone());
    for sampler in [
        json!({"typical_p": 0.2}),
        json!({"mirostat": 1, "mirostat_tau": 1}),
        json!({"mirostat": 2, "mirostat_tau": 1}),
        json!({"xtc_probability": 1, "xtc_threshold": 0.01}),
    ] {
        assert_ne!(
            story(&session, merged(warm.clone(), sampler.clone())),
            plain,
            "{sampler}"
        );
    }
}

#[test]
fn each_penalty_breaks_a_loop() {
    let session = alone(303);
    // Later on, a closing quote comes near enough for rounding to decide.
    let looping = |params| {
        complete(
            &session,
            &" red blue".repeat(8),
            merged(params, json!({"max_tokens": 6})),
        )
        .spoken()
    };
    assert_eq!(looping(json!({})), " blue".repeat(6));
    for penalty in [
        json!({"repeat_penalty": 5}),
        json!({"presence_penalty": 20}),
        json!({"frequency_penalty": 2}),
        json!({"dry_multiplier": 2}),
    ] {
        assert_ne!(looping(penalty.clone()), " blue".repeat(6), "{penalty}");
    }
    assert_eq!(
        looping(json!({"repeat_penalty": 5, "repeat_last_n": 0})),
        " blue".repeat(6)
    );
}

#[test]
fn logit_bias_forces_and_bans() {
    let session = session();
    let first_word = |bias| {
        complete(
            &session,
            "Once upon a",
            json!({"logit_bias": bias, "max_tokens": 1}),
        )
        .spoken()
    };
    assert_eq!(first_word(json!({})), " time");
    assert_ne!(first_word(json!([[" time", false]])), " time");
    let id = session
        .command("tokenize", json!({"text": " cat"}))
        .one("tokenize")["tokens"][0]
        .to_string();
    assert_eq!(first_word(json!({id: 100})), " cat");
    let refused = session
        .json(json!({"prompt": "a", "logit_bias": {"99999999": 1}}))
        .ended();
    assert!(refused.error().contains("99999999"));
}

#[test]
fn ignore_eos_runs_to_the_limit() {
    let session = session();
    let eager_to_end = json!({"logit_bias": {"2": 100}});
    let stopped = complete(&session, "Once", eager_to_end.clone());
    assert_eq!(stopped.one("turn_end")["finish_reason"], "stop");
    assert_eq!(stopped.stat("completion_tokens"), 0);
    let unstopped = complete(
        &session,
        "Once",
        merged(eager_to_end, json!({"ignore_eos": true})),
    );
    assert_eq!(unstopped.one("turn_end")["finish_reason"], "length");
    assert_eq!(unstopped.stat("completion_tokens"), 12);
}
