//! The time from the end of a user's speech to the first text of the reply.

use std::time::{Duration, Instant};

use test_support::figures::{median, ms};

use crate::bench::{Bench, at_once};
use crate::plugin::Plugin;
use crate::process::{pause, wait_until_idle};
use crate::row::{Measure, Row, SERVER};
use crate::server::ChatServer;
use crate::side::{Conversation, Load, Side, Turn};
use crate::texts::{self, TURN_WORDS};

/// 150 words a minute.
const WORD_TIME: Duration = Duration::from_millis(400);
/// Before the last words, a pause ends early if nothing computes in it any more.
const WORDS_WITH_WHOLE_PAUSES: usize = 3;
const END_OF_SPEECH: Duration = Duration::from_millis(300);
const OPEN_FOR: Duration = Duration::from_secs(3);
const CALLERS: usize = 8;
const LATE_TURN: usize = 50;

pub fn final_adds_a_word(bench: &Bench) -> Vec<Row> {
    let label = "After partials; the final text adds a word";
    after_partials(bench, label, 5.0, TURN_WORDS - 1, WORD_TIME)
}

pub fn final_is_the_same(bench: &Bench) -> Vec<Row> {
    let label = "After partials; the same final text 300 ms later";
    after_partials(bench, label, 20.0, TURN_WORDS, END_OF_SPEECH)
}

fn after_partials(
    bench: &Bench,
    label: &str,
    target: f64,
    words_ahead: usize,
    last_pause: Duration,
) -> Vec<Row> {
    let system_prompt = texts::system_prompt(0);
    let sample = |side: &dyn Side, repeat| {
        let mut conversation = side.open(&system_prompt);
        let text = texts::turn(repeat);
        dictate(&mut *conversation, &text, words_ahead, last_pause);
        conversation.say(&text)
    };
    let [plugin, plain, ahead] = on_three_sides(bench, &system_prompt, sample);
    let row = Row::new(label, Measure::Wait, &plugin);
    vec![
        row.against(SERVER, &plain).target(target),
        row.against("llama-server, sent the partials", &ahead),
    ]
}

/// Sends a partial for each of the first `count` words, at speaking pace.
fn dictate(conversation: &mut dyn Conversation, text: &str, count: usize, last_pause: Duration) {
    let words: Vec<_> = text.split(' ').collect();
    for spoken in 1..=count {
        let next = Instant::now()
            + if spoken < count {
                WORD_TIME
            } else {
                last_pause
            };
        conversation.partial(&words[..spoken].join(" "));
        let left = next.saturating_duration_since(Instant::now());
        if count - spoken < WORDS_WITH_WHOLE_PAUSES {
            std::thread::sleep(left)
        } else {
            pause(left)
        }
    }
}

pub fn first_turn(bench: &Bench) -> Vec<Row> {
    let sample = |side: &dyn Side, repeat| {
        let start = Instant::now();
        let mut conversation = side.open(&texts::system_prompt(repeat));
        pause(OPEN_FOR.saturating_sub(start.elapsed()));
        conversation.say(&texts::turn(repeat))
    };
    let [plugin, plain, ahead] = on_three_sides(bench, texts::GREETING, sample);
    let row = Row::new("First turn, 3 s after opening", Measure::Wait, &plugin);
    vec![
        row.against(SERVER, &plain).target(4.0),
        row.against("llama-server, sent the system prompt", &ahead),
    ]
}

/// Times to first text of the plugin, of the server, and of a server that is sent text ahead.
fn on_three_sides(
    bench: &Bench,
    cached_system_prompt: &str,
    sample: impl Fn(&dyn Side, usize) -> Turn,
) -> [Vec<f64>; 3] {
    let load = Load::default();
    let sides: [&dyn Side; 3] = [
        &Plugin::start(bench, load),
        &ChatServer::start(bench, load),
        &ChatServer::start(bench, load).sending_ahead(),
    ];
    sides.iter().for_each(|it| it.warm_up(cached_system_prompt));
    let turns = bench.interleave(sides, |side, repeat| sample(*side, repeat));
    let sizes = |turns: &[Turn]| turns.iter().map(|it| it.prompt_tokens).collect::<Vec<_>>();
    for server in &turns[1..] {
        assert_eq!(sizes(&turns[0]), sizes(server), "the prompts differ");
    }
    turns.map(|turns| turns.iter().map(Turn::first_text_ms).collect())
}

pub fn starting_together(bench: &Bench) -> Vec<Row> {
    let load = |conversations| Load {
        conversations,
        reply_tokens: 32,
        ..Load::default()
    };
    // With one slot the server prefills the system prompt once, but each caller waits for the
    // whole replies to those before.
    let sides: [&dyn Side; 3] = [
        &Plugin::start(bench, load(CALLERS)),
        &ChatServer::start(bench, load(CALLERS)),
        &ChatServer::start(bench, load(1)),
    ];
    sides.iter().for_each(|it| it.warm_up(texts::GREETING));
    let [plugin, slots, queue] = bench.interleave(sides, |side, repeat| {
        let (system_prompt, start) = (texts::system_prompt(repeat), Instant::now());
        median(&at_once(0..CALLERS, |caller| {
            let text = texts::turn(repeat * CALLERS + caller);
            ms(side.open(&system_prompt).say(&text).first_text() - start)
        }))
    });
    let label = "8 conversations start together, cold; median caller";
    let row = Row::new(label, Measure::Wait, &plugin);
    vec![
        row.against("llama-server, 8 slots", &slots).target(3.0),
        row.against("llama-server, 1 slot and a queue", &queue),
    ]
}

pub fn second_turn(bench: &Bench) -> Vec<Row> {
    let load = Load::default();
    let sides: [&dyn Side; 2] = [&Plugin::start(bench, load), &ChatServer::start(bench, load)];
    let samples = bench.interleave(sides, |side, repeat| {
        let mut conversation = side.open(&texts::system_prompt(0));
        conversation.say(&texts::turn(2 * repeat));
        wait_until_idle();
        let turn = conversation.say(&texts::turn(2 * repeat + 1));
        turn.first_text_ms()
    });
    no_slower("Turn 2, no partials", samples)
}

/// Getting there takes long, so the repeats are the turns that follow in one conversation.
pub fn fiftieth_turn(bench: &Bench) -> Vec<Row> {
    const MAX_TOKENS_PER_TURN: usize = 100;
    let load = Load {
        context_size: 1024 + (LATE_TURN + bench.repeats) * MAX_TOKENS_PER_TURN,
        ..Load::default()
    };
    let sides: [&dyn Side; 2] = [&Plugin::start(bench, load), &ChatServer::start(bench, load)];
    let conversations = sides.map(|side| {
        let mut conversation = side.open(&texts::system_prompt(0));
        for number in 1..LATE_TURN {
            conversation.say(&texts::turn(number));
        }
        conversation
    });
    let samples = bench.interleave(conversations, |conversation, repeat| {
        let turn = conversation.say(&texts::turn(LATE_TURN + repeat));
        assert!(
            turn.prompt_tokens > LATE_TURN * TURN_WORDS,
            "turns were dropped"
        );
        turn.first_text_ms()
    });
    no_slower("Turn 50, no partials", samples)
}

fn no_slower(label: &str, [plugin, server]: [Vec<f64>; 2]) -> Vec<Row> {
    let row = Row::new(label, Measure::Wait, &plugin);
    vec![row.against(SERVER, &server).target(1.0)]
}
