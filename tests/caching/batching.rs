//! Conversations that are decoded together say what each would say alone.

use serde_json::{Value, json};
use test_support::trial::{
    Conversation, MEMORY_KINDS, Trial, filler, steered, talk_at_once, tapped,
};
use test_support::{GENERATION, Session, merged};

/// Plain, steered and tapped conversations whose replies end at different times.
fn mixed_company(trial: &Trial) -> Vec<Conversation> {
    let kinds: [Value; 6] = [
        tapped(),
        merged(tapped(), steered(0, "response")),
        json!({}),
        merged(tapped(), steered(1, "all")),
        merged(tapped(), json!({"speculative": {"kind": "ngram"}})),
        json!({"temperature": 0.9, "seed": 3}),
    ];
    let lengths = [60, 70, 20, 50, 60, 40].map(|tokens| json!({"max_tokens": tokens}));
    (kinds.into_iter().zip(lengths))
        .map(|(kind, length)| trial.open_with(merged(kind, length)))
        .collect()
}

#[test]
fn each_row_of_a_batch_gets_its_own_steering_and_taps() {
    for name in MEMORY_KINDS {
        let company = mixed_company(&Trial::new(name, json!({"system_prompt": filler(0, 150)})));
        talk_at_once(&company, 1);
        talk_at_once(&company, 2);
    }
}

#[test]
fn more_conversations_than_slots_wait_their_turn() {
    for name in MEMORY_KINDS {
        let params =
            json!({"system_prompt": filler(0, 150), "batch_size": 16, "backend": {"parallel": 2}});
        let company = mixed_company(&Trial::new(name, params));
        talk_at_once(&company, 1);
        for reply in talk_at_once(&company, 2) {
            assert!(reply.stat("cached_tokens") >= 150, "{name}");
        }
    }
}

#[test]
fn thirty_two_conversations_on_a_default_configuration_all_finish() {
    let params = json!({"system_prompt": "Repeat the user's number.", "max_tokens": 3, "ignore_eos": true, "emit_stats": true});
    let sessions: Vec<_> = (0..32)
        .map(|_| Session::open(GENERATION, "smollm2-q4_0", params.clone()))
        .collect();
    std::thread::scope(|scope| {
        for (number, session) in sessions.iter().enumerate() {
            scope.spawn(move || {
                assert_eq!(
                    session.turn(&number.to_string()).stat("completion_tokens"),
                    3
                );
                let second = session.turn("Again.");
                assert_eq!(second.stat("completion_tokens"), 3);
                assert!(second.stat("cached_tokens") >= 16);
                assert_eq!(session.history().len(), 4);
            });
        }
    });
}
