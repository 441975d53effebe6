//! Seeded calls, in which anything may come at any moment.

use fastrand::Rng;
use serde_json::json;
use test_support::{Frame, SENTINEL};

use crate::line::{Line, sentinels};
use crate::{STORY, line};

fn utterance(random: &mut Rng) -> Vec<String> {
    let count = random.usize(2..5);
    (0..count)
        .map(|_| {
            std::iter::repeat_with(|| random.lowercase())
                .take(6)
                .collect()
        })
        .collect()
}

/// Gives the words of all finals.
fn hold_call(line: &mut Line, random: &mut Rng, barges_in: bool) -> Vec<String> {
    let (mut spoken, mut words) = (Vec::new(), utterance(random));
    for _ in 0..60 {
        match random.usize(..14) {
            0 | 1 => line.speech(random.u32(..1500)),
            2..=5 => line.silence(random.u32(..700)),
            6 => line.partial(&words[..random.usize(1..=words.len())].join(" ")),
            7 => {
                spoken.extend(words.iter().cloned());
                line.last(&std::mem::replace(&mut words, utterance(random)).join(" "))
            }
            8 => line.json(json!({"command": "playback", "playing": random.bool()})),
            9 => line.json(json!({"command": "speak", "text": "Still there?"})),
            10 => line.json(json!({"command": "context", "text": random.u8(..).to_string()})),
            11 => line.json(json!({"has_speech": 1})),
            12 if barges_in => line.json(json!({"command": "barge_in"})),
            13 if barges_in => line.json(json!({"command": "heard", "text": ""})),
            _ => line,
        };
    }
    line.last(&words.join(" "))
        .json(json!({"command": "playback", "playing": false}));
    spoken.append(&mut words);
    line.silence(1000)
        .json(json!({"command": "speak", "text": "Over."}));
    line.until(|reply| reply.spoken().ends_with("Over."));
    spoken
}

fn quick_line() -> Line {
    line(
        STORY,
        json!({"turn_taking": {"max_silence_ms": 500}, "context_size": 8192, "emit_stats": false}),
    )
}

#[test]
fn no_word_of_the_users_is_lost_or_doubled() {
    for seed in 0..24 {
        let mut line = quick_line();
        let spoken = hold_call(&mut line, &mut Rng::with_seed(seed), true);
        let history = line.session.transcript();
        let messages = history.iter().filter_map(|it| it.strip_prefix("user: "));
        assert_eq!(
            messages.flat_map(|it| it.split(' ')).collect::<Vec<_>>(),
            spoken,
            "seed {seed}"
        );
    }
}

#[test]
fn each_reply_that_is_not_interrupted_has_one_sentinel() {
    for seed in 100..124 {
        let mut line = quick_line();
        hold_call(&mut line, &mut Rng::with_seed(seed), false);
        let (mut is_open, mut is_interrupted) = (false, false);
        for frame in &line.reply.frames {
            let kind = match frame {
                Frame::Text(text) if text == SENTINEL => "end",
                Frame::Json(frame) => frame["kind"].as_str().unwrap(),
                _ => "text",
            };
            (is_open, is_interrupted) = match (kind, is_open, is_interrupted) {
                ("text", _, false) | ("user_turn", false, _) => (true, false),
                ("end", true, _) | ("resumed", _, true) => (false, false),
                ("interruption", ..) => (false, true),
                ("error", ..) => continue,
                _ => panic!("seed {seed}: {frame:?} in {:?}", line.outline()),
            };
        }
        assert!(!is_open && sentinels(&line.reply) > 0, "seed {seed}");
    }
}
