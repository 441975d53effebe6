//! What it costs to start, keep and resume conversations.

use std::time::Instant;

use serde_json::json;
use test_support::figures::{ms, resident_mib};
use test_support::{GENERATION, Session, merged, plugin};

use crate::bench::{Bench, at_once};
use crate::plugin::{open_node, params_for};
use crate::process::wait_until_idle;
use crate::row::{Measure, Row};
use crate::side::{Conversation, Load};
use crate::texts;

const MANY: usize = 32;
const SAVED_TOKENS: usize = 2000;
const SAVED_WORDS: usize = 1740;

/// A conversation on the default configuration.
fn open_default(bench: &Bench) -> Session {
    let params = json!({"system_prompt": texts::system_prompt(0), "max_tokens": 16, "seed": 1});
    open_node(bench, GENERATION, params)
}

pub fn second_conversation(bench: &Bench) -> Vec<Row> {
    plugin();
    let [
        (_first, first_ms, first_mib),
        (_second, second_ms, second_mib),
    ] = [0, 1].map(|id| {
        let (before, start) = (resident_mib(), Instant::now());
        let session = open_default(bench);
        let time = ms(start.elapsed());
        session.turn(&texts::turn(id));
        wait_until_idle();
        (session, time, resident_mib() - before)
    });
    let time = Row::new("Opening a second conversation", Measure::Wait, &[second_ms]);
    let memory = Row::new("Memory that it adds", Measure::Memory, &[second_mib]);
    vec![
        time.against("the first", &[first_ms]),
        memory.against("the first", &[first_mib]),
    ]
}

pub fn many_conversations(bench: &Bench) -> Vec<Row> {
    let converse = |id| {
        let session = open_default(bench);
        session.turn(&texts::turn(id));
        session
    };
    let _first = converse(0);
    wait_until_idle();
    let one = resident_mib();
    let _others = at_once(1..MANY, converse);
    wait_until_idle();
    let all = resident_mib();
    let row = |label, mib| {
        Row::new(label, Measure::Memory, &[mib]).against("the process with one", &[one])
    };
    vec![
        row("The process with 32 conversations, a turn each", all),
        row("The same, per conversation", all / MANY as f64),
        row(
            "Added by each after the first",
            (all - one) / (MANY - 1) as f64,
        ),
    ]
}

/// Resuming counts up to the first text of a short turn, since a load may leave work for later.
/// The file was just written, so the system has it in its page cache.
pub fn resuming(bench: &Bench) -> Vec<Row> {
    let folder = tempfile::tempdir().expect("a folder for saved conversations");
    // With one slot and no room for idle caches, another turn leaves only the file to resume from.
    let forgetful = json!({
        "state_dir": folder.path(),
        "backend": {"parallel": 1, "idle_cache_mib": 0},
    });
    let params = merged(params_for(Load::default()), forgetful);
    let open = || open_node(bench, GENERATION, params.clone());
    let name = json!({"name": "call"});

    let sample = |repeat| {
        let mut original = open();
        let prefilled = original.say(&texts::speech(repeat, SAVED_WORDS));
        let tokens = prefilled.prompt_tokens;
        assert!(
            tokens >= SAVED_TOKENS,
            "only {tokens} tokens were prefilled"
        );
        original.command("save", name.clone()).one("saved");
        drop(original);
        open().say(texts::GREETING);
        wait_until_idle();

        let (mut resumed, start) = (open(), Instant::now());
        resumed.command("load", name.clone()).one("loaded");
        let turn = resumed.say("Go on.");
        assert!(turn.prompt_tokens > tokens, "the history was not restored");
        (ms(turn.first_text() - start), prefilled.first_text_ms())
    };
    let (resumed, prefilled): (Vec<_>, Vec<_>) = (0..bench.repeats).map(sample).unzip();
    let row = Row::new(
        "First text after loading 2,000 saved tokens",
        Measure::Wait,
        &resumed,
    );
    vec![row.against("prefilling them", &prefilled).target(10.0)]
}
