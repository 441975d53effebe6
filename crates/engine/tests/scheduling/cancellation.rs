use std::time::Duration;

use engine::fake::Profile;
use engine::{MemoryKind, Owner, Priority};

use crate::harness::{Engine, for_each_profile, words};

#[test]
fn an_interrupted_job_costs_no_more_decodes_and_frees_its_slot() {
    for_each_profile(8, |profile, random| {
        let mut engine = Engine::new(Profile {
            slots: 1,
            ..profile
        });
        let mut first = engine.ask(Owner::unique(), &words(random, 1500), 500);
        for _ in 0..random.usize(1..20) {
            engine.step([&mut first]);
        }
        let before = engine.decoded_rows();
        first.interrupt.raise();
        engine.say(Owner::unique(), &words(random, 10));
        assert_eq!(engine.decoded_rows() - before, 10 + 4);
    });
}

#[test]
fn a_barge_in_aborts_the_running_decode_unless_that_would_lose_state() {
    for_each_profile(4, |profile, random| {
        let (mut engine, owner) = (Engine::new(profile), Owner::unique());
        let history = engine.say(owner, &words(random, 100)).history();
        let mut turn = engine.ask(owner, &[history.clone(), words(random, 100)].concat(), 5);
        let interrupt = turn.interrupt.clone();
        engine.fake.probe().during_decode = Some(Box::new(move || interrupt.raise()));
        engine.run(&mut [&mut turn]);
        let can_abort = profile.memory != MemoryKind::Recurrent;
        assert_eq!(engine.fake.probe().aborted_batches, usize::from(can_abort));
        assert!(engine.say(owner, &turn.prompt).prefilled() <= 101);
    });
}

#[test]
fn a_final_text_aborts_the_guess_that_it_revises() {
    for_each_profile(8, |profile, random| {
        let (mut engine, owner) = (Engine::new(profile), Owner::unique());
        let history = words(random, 100);
        let mut request = |engine: &Engine| {
            let mut request =
                engine
                    .fake
                    .request(owner, &[history.clone(), words(random, 40)].concat(), 5);
            request.hints.turn_starts = vec![history.len()];
            request
        };
        let guess = engine.submit(request(&engine), false);
        while engine.decoded_rows() < history.len() {
            engine.step([]);
        }
        // Whatever takes the slot next must find it sound, also if this turn never runs.
        let (queue, revised) = (engine.scheduler.queue().clone(), request(&engine));
        let again = guess.prompt.clone();
        engine.fake.probe().during_decode = Some(Box::new(move || {
            drop(guess);
            drop(queue.submit(revised, Some(&Default::default())));
        }));
        engine.step([]);
        assert_eq!(engine.fake.probe().aborted_batches, 1);
        assert_eq!(engine.say(owner, &again).prefilled(), 40);
    });
}

#[test]
fn work_ahead_gives_way_to_another_engine() {
    let (mut engine, mut random) = (Engine::new(Profile::CPU_1B), fastrand::Rng::with_seed(1));
    let _guess = engine.submit(
        engine
            .fake
            .request(Owner::unique(), &words(&mut random, 50), 5),
        false,
    );
    engine.scheduler.receive(Some(Duration::ZERO));
    engine.scheduler.step(Priority::Background, &|| true);
    assert_eq!(engine.decoded_rows(), 0);
    assert_eq!(engine.fake.probe().aborted_batches, 1);
}
