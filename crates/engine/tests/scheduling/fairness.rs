use std::time::Duration;

use engine::Owner;
use engine::fake::Profile;

use crate::harness::{Engine, for_each_profile, words};

fn step_time(profile: &Profile) -> Duration {
    profile.decode_time.0 + profile.decode_time.1
}

#[test]
fn a_long_prompt_leaves_a_running_reply_short_gaps() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(profile);
        let mut speaker = engine.ask(Owner::unique(), &words(random, 10), 1500);
        engine.step([&mut speaker]);
        let length = random.usize(1000..2500);
        let mut reader = engine.ask(Owner::unique(), &words(random, length), 5);
        engine.run(&mut [&mut speaker, &mut reader]);

        speaker.assert_right(1500);
        reader.assert_right(5);
        let longest_gap = speaker.times[1..].windows(2).map(|it| it[1] - it[0]).max();
        assert!(
            longest_gap.unwrap() <= 4 * step_time(&profile),
            "{longest_gap:?}"
        );
        assert!(
            reader.times.last() < speaker.times.last(),
            "the prompt was starved"
        );
    });
}

#[test]
fn on_a_gpu_a_long_prompt_beside_speech_takes_at_most_twice_its_time_alone() {
    for_each_profile(4, |profile, random| {
        if profile.is_on_cpu {
            return;
        }
        let prompt = words(random, 2000);
        let alone = Engine::new(profile)
            .say(Owner::unique(), &prompt)
            .first_token_wait();

        let mut engine = Engine::new(profile);
        let length = random.usize(1..60);
        let mut speaker = engine.ask(Owner::unique(), &words(random, length), 100);
        while speaker.tokens.len() < 3 {
            engine.step([&mut speaker]);
        }
        let mut reader = engine.ask(Owner::unique(), &prompt, 5);
        engine.run(&mut [&mut speaker, &mut reader]);

        reader.assert_right(5);
        let beside = reader.first_token_wait();
        let gap = speaker.times[1..]
            .windows(2)
            .map(|it| it[1] - it[0])
            .max()
            .unwrap();
        println!("alone {alone:?}, beside speech {beside:?}, longest gap {gap:?}");
        assert!(beside <= 2 * alone && gap <= 4 * step_time(&profile));
    });
}

#[test]
fn a_slow_device_gets_short_chunks() {
    let profile = Profile {
        is_on_cpu: false,
        ..Profile::CPU_1B
    };
    let (mut engine, random) = (Engine::new(profile), &mut fastrand::Rng::with_seed(1));
    let mut speaker = engine.ask(Owner::unique(), &words(random, 10), 300);
    engine.step([&mut speaker]);
    let mut reader = engine.ask(Owner::unique(), &words(random, 600), 5);
    engine.run(&mut [&mut speaker, &mut reader]);
    let gap = speaker.times[1..].windows(2).map(|it| it[1] - it[0]).max();
    assert!(gap.unwrap() <= 4 * step_time(&profile), "{gap:?}");
}

#[test]
fn two_speakers_share_a_batch_across_an_idle_slot_only_if_it_is_short() {
    for (idle_length, is_shared) in [(30, true), (3000, false)] {
        let (mut engine, random) = (
            Engine::new(Profile::GPU_27B),
            &mut fastrand::Rng::with_seed(1),
        );
        let owners = [(); 3].map(|()| Owner::unique());
        for (owner, length) in owners.into_iter().zip([30, idle_length, 30]) {
            engine.say(owner, &words(random, length));
        }
        engine.fake.probe().batches.clear();
        let mut turns = [0, 2].map(|index| engine.ask(owners[index], &words(random, 10), 20));
        engine.run(&mut turns.each_mut());
        turns.iter().for_each(|turn| turn.assert_right(20));
        let has_padding = engine
            .fake
            .probe()
            .batches
            .iter()
            .flatten()
            .any(|row| row.slot == 1);
        assert_eq!(has_padding, is_shared);
    }
}

#[test]
fn a_short_prompt_overtakes_a_long_one() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(profile);
        let mut long = engine.ask(Owner::unique(), &words(random, 3000), 5);
        engine.step([&mut long]);
        let mut short = engine.ask(Owner::unique(), &words(random, 20), 5);
        engine.run(&mut [&mut long, &mut short]);
        // A recurrent model stops once, for a checkpoint.
        let (fixed, per_row) = profile.decode_time;
        assert!(short.first_token_wait() <= 2 * fixed + 20 * per_row);
    });
}

#[test]
fn a_stream_of_short_prompts_cannot_starve_a_long_one() {
    for_each_profile(2, |profile, random| {
        let mut engine = Engine::new(profile);
        let mut long = engine.ask(Owner::unique(), &words(random, 1000), 1);
        while long.end.is_none() {
            let mut short = engine.ask(Owner::unique(), &words(random, 20), 1);
            while short.end.is_none() {
                engine.step([&mut long, &mut short]);
            }
            assert!(engine.now() < Duration::from_secs(30));
        }
    });
}

#[test]
fn callers_beyond_the_slots_are_served_in_order() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(Profile {
            slots: 2,
            ..profile
        });
        let mut turns = [(); 8].map(|()| engine.ask(Owner::unique(), &words(random, 30), 20));
        engine.run(&mut turns.each_mut());
        turns.iter().for_each(|turn| turn.assert_right(20));
        assert!(turns.is_sorted_by_key(|turn| turn.first_token_wait()));
    });
}

#[test]
fn work_ahead_never_delays_a_user() {
    for_each_profile(4, |profile, random| {
        let prompt = words(random, 300);
        let [alone, beside] = [0, 6].map(|guesses| {
            let mut engine = Engine::new(profile);
            let guess = |_| {
                engine.submit(
                    engine
                        .fake
                        .request(Owner::unique(), &words(random, 500), 50),
                    false,
                )
            };
            let _guesses: Vec<_> = (0..guesses).map(guess).collect();
            for _ in 0..10 {
                engine.step([]);
            }
            let turn = engine.say(Owner::unique(), &prompt);
            turn.times[5] - turn.times[0]
        });
        assert_eq!(alone, beside);
    });
}

#[test]
fn a_reader_that_stalls_holds_up_nobody_and_loses_nothing() {
    for_each_profile(2, |profile, random| {
        let mut engine = Engine::new(Profile {
            slots: 1,
            ..profile
        });
        let mut stalled = engine.ask(Owner::unique(), &words(random, 20), 300);
        engine.run(&mut []);
        assert!(engine.decoded_rows() < 100);
        engine.say(Owner::unique(), &words(random, 20));
        stalled.read(engine.now());
        engine.run(&mut [&mut stalled]);
        stalled.assert_right(300);
    });
}
