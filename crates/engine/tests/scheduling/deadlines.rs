use std::time::Duration;

use engine::fake::{Fake, Profile};
use engine::{Owner, Pending, Priority};

use crate::harness::{CLAUSE, Engine, Turn, for_each_profile, words};

/// Its replies are far faster than speech, and its caches small.
fn quick(profile: Profile, slots: usize) -> Profile {
    let (fixed, per_row) = profile.decode_time;
    Profile {
        slots,
        cache_bytes_per_token: 16,
        decode_time: (fixed / 4, per_row / 4),
        ..profile
    }
}

fn step_until(
    engine: &mut Engine,
    turns: &mut [&mut Turn],
    is_done: impl Fn(&[&mut Turn]) -> bool,
) {
    while !is_done(turns) {
        assert!(engine.step(turns.iter_mut().map(|turn| &mut **turn)));
    }
}

/// A long reply whose listener has ten seconds of speech in hand.
fn far_ahead(engine: &mut Engine, prompt: &[engine::Token]) -> Turn {
    let mut turn = engine.call(prompt, 1000);
    step_until(engine, &mut [&mut turn], |it| it[0].tokens.len() >= 70);
    turn
}

fn preemptions(engine: &Engine) -> u64 {
    engine.scheduler.queue().load().now().preemptions
}

#[test]
fn twelve_callers_on_two_slots_all_hear_a_first_clause_early_and_none_runs_dry() {
    for_each_profile(3, |profile, random| {
        let fake = Fake::new(quick(profile, 2)).with_copy_time(Duration::from_micros(20));
        let mut engine = Engine::on(fake);
        let mut turns = [(); 12].map(|()| engine.call(&words(random, 30), 300));
        engine.run(&mut turns.each_mut());
        for turn in &turns {
            turn.assert_right(300);
            assert!(turn.times[CLAUSE] < engine.now() / 10 && !turn.ran_dry());
        }
        // A slot is held for a sentence at least.
        assert!((10..12 * 300 / 16).contains(&preemptions(&engine)));
    });
}

#[test]
fn a_listener_slows_no_reply_that_nobody_competes_with() {
    for_each_profile(2, |profile, random| {
        let prompts = [(); 4].map(|()| words(random, 10));
        for callers in [1, 4] {
            let [unheard, heard] = [false, true].map(|is_heard| {
                let mut engine = Engine::new(profile);
                let ask = |prompt: &Vec<_>| {
                    let turn = engine.ask(Owner::unique(), prompt, 300);
                    if is_heard { turn.listened_to() } else { turn }
                };
                let mut turns: Vec<_> = prompts[..callers].iter().map(ask).collect();
                engine.run(&mut Vec::from_iter(&mut turns));
                engine.now()
            });
            assert!(
                heard <= unheard.mul_f64(if callers == 1 { 1.0 } else { 1.02 }),
                "{heard:?} {unheard:?}"
            );
        }
    });
}

#[test]
fn work_ahead_goes_before_a_reply_that_is_far_ahead_and_after_one_that_is_not() {
    for_each_profile(3, |profile, random| {
        for slots in [1, 2] {
            let mut engine = Engine::new(quick(profile, slots));
            let mut reply = engine.call(&words(random, 20), 300);
            let request = engine.fake.request(Owner::unique(), &words(random, 20), 50);
            let mut guess = engine.submit(request, false);
            let turns = &mut [&mut reply, &mut guess];
            step_until(&mut engine, turns, |it| !it[1].tokens.is_empty());
            assert!((22..60).contains(&turns[0].tokens.len()));
            step_until(&mut engine, turns, |it| it[1].job.is_idle());
            assert!(turns[0].tokens.len() < 60);
            engine.run(turns);
            reply.assert_right(300);
        }
    });
}

#[test]
fn endless_work_ahead_lets_no_reply_run_dry() {
    for_each_profile(2, |profile, random| {
        let mut engine = Engine::new(quick(profile, random.usize(1..4)));
        let (mut reply, speaker) = (engine.call(&words(random, 20), 200), Owner::unique());
        while reply.end.is_none() {
            let _guess = engine.submit(engine.fake.request(speaker, &words(random, 40), 50), false);
            (0..3).for_each(|_| _ = engine.step([&mut reply]));
        }
        reply.assert_right(200);
        assert!(!reply.ran_dry() && engine.now() > Duration::from_secs(30));
    });
}

#[test]
fn a_reply_that_turns_to_a_call_is_due_again() {
    for_each_profile(1, |profile, random| {
        let mut engine = Engine::new(quick(profile, 2));
        let reply = far_ahead(&mut engine, &words(random, 20));
        assert!(engine.scheduler.can_wait());
        let _guess = engine.submit(
            engine.fake.request(Owner::unique(), &words(random, 9), 9),
            false,
        );
        engine.scheduler.receive(Some(Duration::ZERO));
        assert_eq!(
            engine.scheduler.pending(),
            Pending::Work(Priority::Background)
        );
        assert!(engine.scheduler.patient_until().is_some());
        reply.job.make_due();
        assert_eq!(engine.scheduler.pending(), Pending::Work(Priority::Urgent));
        assert!(!engine.scheduler.can_wait());
    });
}

#[test]
fn a_reply_keeps_its_slot_if_it_could_not_be_back_in_time() {
    let slow_copy = Duration::from_millis(5);
    // A prefill of 2,000 tokens takes 14 s, and one of 100 under a second.
    for (length, budget, copy_time, gives_way) in [
        (2000, 1 << 30, Duration::ZERO, true),
        (2000, 1 << 30, slow_copy, false),
        (2000, 0, Duration::ZERO, false),
        (20, 0, Duration::ZERO, true),
    ] {
        let profile = Profile {
            slots: 1,
            idle_cache_bytes: budget,
            ..Profile::CPU_1B
        };
        let mut engine = Engine::on(Fake::new(profile).with_copy_time(copy_time));
        let random = &mut fastrand::Rng::with_seed(1);
        // Its eviction shows what a copy costs.
        engine.say(Owner::unique(), &words(random, 200));
        let mut first = far_ahead(&mut engine, &words(random, length));
        let mut second = engine.call(&words(random, 20), 30);
        engine.run(&mut [&mut first, &mut second]);
        first.assert_right(1000);
        assert!(!first.ran_dry());
        assert_eq!(
            second.times.last() < first.times.last(),
            gives_way,
            "{length} {budget}"
        );
    }
}

#[test]
fn the_cache_of_a_paused_reply_outlasts_those_of_idle_conversations() {
    let profile = quick(Profile::GPU_27B, 1);
    let mut engine = Engine::new(Profile {
        idle_cache_bytes: 500 * profile.cache_bytes_per_token,
        ..profile
    });
    let random = &mut fastrand::Rng::with_seed(1);
    let mut paused = far_ahead(&mut engine, &words(random, 200));
    let mut others = [(); 6].map(|()| engine.call(&words(random, 100), 2));
    engine.run(
        &mut others
            .each_mut()
            .into_iter()
            .chain([&mut paused])
            .collect::<Vec<_>>(),
    );
    assert_eq!(preemptions(&engine), 1);
    assert_eq!(engine.decoded_rows(), 200 + 999 + 6 * 101);
}

#[test]
fn a_stream_of_first_clauses_does_not_starve_a_request_that_nobody_listens_to() {
    for_each_profile(2, |profile, random| {
        let mut engine = Engine::new(quick(profile, 1));
        let mut unheard = engine.ask(Owner::unique(), &words(random, 20), 100);
        let mut callers = Vec::new();
        while unheard.end.is_none() {
            callers.retain(|it: &Turn| it.end.is_none());
            callers.resize_with(3, || engine.call(&words(random, 20), CLAUSE));
            engine.step(callers.iter_mut().chain([&mut unheard]));
            assert!(engine.now() < Duration::from_secs(30));
        }
        unheard.assert_right(100);
        assert!(preemptions(&engine) > 0);
    });
}

#[test]
fn the_load_tells_running_from_waiting_and_paused() {
    let mut engine = Engine::new(quick(Profile::CPU_1B, 1));
    let (load, random) = (
        engine.scheduler.queue().load().clone(),
        &mut fastrand::Rng::with_seed(1),
    );
    let counts = || [load.now().running, load.now().waiting, load.now().paused];
    let mut first = far_ahead(&mut engine, &words(random, 20));
    let [mut second, mut third] = [(); 2].map(|()| engine.call(&words(random, 20), 3));
    assert_eq!(counts(), [1, 2, 0]);
    engine.step([&mut second]);
    assert_eq!(counts(), [1, 1, 1]);
    engine.run(&mut [&mut first, &mut second, &mut third]);
    assert_eq!(counts(), [0, 0, 0]);
    assert_eq!(second.job.progress.queue_time(), Some(Duration::ZERO));
    assert_eq!(
        third.job.progress.queue_time(),
        Some(second.times[3] - third.times[0])
    );
}

#[test]
fn a_reply_keeps_its_slot_from_a_prompt_that_would_outlast_its_lead() {
    let mut engine = Engine::new(Profile {
        slots: 1,
        ..Profile::CPU_1B
    });
    let random = &mut fastrand::Rng::with_seed(1);
    let mut first = far_ahead(&mut engine, &words(random, 100));
    let mut second = engine.call(&words(random, 2000), 30);
    engine.run(&mut [&mut first, &mut second]);
    assert!(!first.ran_dry());
    second.assert_right(30);
}

#[test]
fn slots_change_hands_in_a_crowd_at_the_cost_of_real_copies() {
    // A 27B model's cache over PCIe, and a 1B model's in memory.
    for (profile, callers, slots, copy) in
        [(Profile::GPU_27B, 64, 8, 50), (Profile::CPU_1B, 24, 4, 10)]
    {
        let profile = Profile {
            slots,
            cache_bytes_per_token: 16,
            ..profile
        };
        let mut engine = Engine::on(Fake::new(profile).with_copy_time(Duration::from_micros(copy)));
        let random = &mut fastrand::Rng::with_seed(1);
        let system = words(random, 400);
        engine.say(Owner::unique(), &system);
        let start = engine.now();
        let mut turns: Vec<_> = (0..callers)
            .map(|_| engine.call(&[&system[..], &words(random, 10)].concat(), 300))
            .collect();
        engine.run(&mut Vec::from_iter(&mut turns));
        let last_first = turns.iter().map(|turn| turn.times[CLAUSE]).max().unwrap() - start;
        assert!(
            last_first < (engine.now() - start) / 4,
            "{last_first:?} of {:?}",
            engine.now() - start
        );
    }
}
