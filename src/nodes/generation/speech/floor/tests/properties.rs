use fastrand::Rng;

use super::{Action, Call};
use crate::nodes::generation::params::{Interruptions, TurnTaking};
use crate::nodes::generation::protocol::Stage;

const SEEDS: u64 = 400;

fn random_call(random: &mut Rng) -> Call {
    let modes = [Interruptions::Auto, Interruptions::Any, Interruptions::None];
    Call::new(TurnTaking {
        interruptions: modes[random.usize(..3)],
        ..TurnTaking::default()
    })
}

/// Words that no other utterance has.
fn utterance(random: &mut Rng) -> Vec<String> {
    let count = random.usize(2..7);
    (0..count)
        .map(|_| {
            std::iter::repeat_with(|| random.lowercase())
                .take(8)
                .collect()
        })
        .collect()
}

/// What the application and the agent may do at any moment.
fn meddle(call: &mut Call, random: &mut Rng) {
    match random.usize(..12) {
        0 => call.floor.barge_in(random.bool().then(|| "One two".into())),
        1 => call.floor.set_playing(random.bool()),
        2 => call.floor.hear_opinion(random.f32()),
        3 | 4 => call
            .floor
            .emitted("One two three. Four five six. ", random.bool()),
        5 => call.floor.drop_reply(),
        _ => {}
    }
}

fn answered_words(call: &mut Call) -> Vec<String> {
    call.floor.drop_reply();
    call.silence(5000);
    assert!(call.floor.is_free() && !call.floor.has_speech());
    let texts = call.actions.iter().filter_map(|action| match action {
        Action::Answer(turn) => Some(&turn.text),
        _ => None,
    });
    texts
        .flat_map(|text| text.split(' '))
        .map(str::to_owned)
        .collect()
}

#[test]
fn a_recogniser_that_lags_repeats_or_drops_finals_loses_and_doubles_no_word() {
    for seed in 0..SEEDS {
        let mut random = Rng::with_seed(seed);
        let mut call = random_call(&mut random);
        let (has_partials, accumulates) = (random.bool(), random.bool());
        let (mut spoken, mut previous, mut late) = (Vec::new(), Vec::new(), None::<String>);
        for _ in 0..10 {
            let words = utterance(&mut random);
            let read = |count: usize| [&previous[..], &words[..count]].concat().join(" ");
            for count in 1..=words.len() {
                call.speech(260);
                late.take().iter().for_each(|text| _ = call.last(text));
                if has_partials {
                    call.partial(&read(count));
                }
                meddle(&mut call, &mut random);
            }
            let (lag, gap) = (random.u32(20..600), random.u32(..2200));
            match random.usize(..5) {
                0 if has_partials => _ = call.silence(lag + gap),
                1 => late = Some(read(words.len())).inspect(|_| _ = call.silence(lag + gap)),
                _ => _ = call.silence(lag).last(&read(words.len())).silence(gap),
            }
            spoken.extend(words.iter().cloned());
            previous = if accumulates { words } else { Vec::new() };
        }
        late.iter().for_each(|text| _ = call.last(text));
        assert_eq!(answered_words(&mut call), spoken, "seed {seed}");
    }
}

#[test]
fn in_any_order_of_frames_each_word_of_a_final_is_answered_once() {
    for seed in 0..SEEDS {
        let mut random = Rng::with_seed(seed);
        let mut call = random_call(&mut random);
        let (mut spoken, mut words) = (Vec::new(), utterance(&mut random));
        for _ in 0..60 {
            match random.usize(..6) {
                0 => _ = call.speech(random.u32(..900)),
                1 => _ = call.silence(random.u32(..1500)),
                2 => _ = call.partial(&words[..random.usize(1..=words.len())].join(" ")),
                3 => {
                    call.transcript(Stage::Final, &words.join(" "));
                    spoken.append(&mut words);
                    words = utterance(&mut random);
                }
                _ => meddle(&mut call, &mut random),
            }
        }
        call.last(&words.join(" "));
        spoken.append(&mut words);
        assert_eq!(answered_words(&mut call), spoken, "seed {seed}");
    }
}
