//! A conversation that loses its slot comes back right, from memory or by being decoded again.

use serde_json::json;
use test_support::merged;
use test_support::trial::{MEMORY_KINDS, Trial, filler, tapped};

use crate::decoded;

#[test]
fn an_evicted_conversation_comes_back_from_the_idle_cache() {
    for name in MEMORY_KINDS {
        let trial = Trial::new(name, merged(tapped(), json!({"backend": {"parallel": 1}})));
        let company = [trial.open(), trial.open(), trial.open()];
        for (seed, chat) in company.iter().enumerate() {
            chat.checked_turn(&filler(seed, 300));
        }
        for chat in &company {
            assert!(
                chat.checked_turn("and then").stat("cached_tokens") >= 300,
                "{name}"
            );
        }
    }
}

#[test]
fn with_no_idle_cache_it_is_decoded_again() {
    for name in MEMORY_KINDS {
        let backend = json!({"parallel": 1, "idle_cache_mib": 0});
        let trial = Trial::new(name, merged(tapped(), json!({"backend": backend})));
        let (first, second) = (trial.open(), trial.open());
        first.checked_turn(&filler(0, 300));
        second.checked_turn(&filler(1, 300));
        assert!(decoded(&first.checked_turn("and then")) >= 300, "{name}");
    }
}

#[test]
fn the_budget_drops_the_conversation_that_was_idle_for_longest() {
    // A token takes 2 KiB of cache, so the budget holds one of these conversations and not two.
    let trial = Trial::new(
        "tiny-llama",
        json!({"backend": {"parallel": 1, "idle_cache_mib": 1}}),
    );
    let company = [trial.open(), trial.open(), trial.open()];
    for (seed, chat) in company.iter().enumerate() {
        chat.session.turn(&filler(seed, 300));
        // By its answer, the node has queued the prefill that follows a turn.
        chat.session.history();
    }
    assert!(company[1].checked_turn("and then").stat("cached_tokens") >= 300);
    assert!(decoded(&company[0].checked_turn("and then")) >= 300);
}
