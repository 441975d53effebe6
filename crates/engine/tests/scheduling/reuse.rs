use engine::fake::Profile;
use engine::{Goal, MemoryKind, Owner};
use fastrand::Rng;

use crate::harness::{Engine, for_each_profile, words};

#[test]
fn a_turn_prefills_only_what_is_new() {
    for_each_profile(6, |profile, random| {
        let (mut engine, owner) = (Engine::new(profile), Owner::unique());
        let mut history = engine.say(owner, &words(random, 300)).history();
        for _ in 0..10 {
            let count = random.usize(1..200);
            let turn = engine.say(owner, &[history, words(random, count)].concat());
            // The last token of a reply is never decoded.
            assert_eq!(turn.prefilled(), count + 1);
            history = turn.history();
        }
    });
}

#[test]
fn a_new_conversation_copies_the_shared_prefix() {
    for_each_profile(6, |profile, random| {
        let mut engine = Engine::new(profile);
        let length = random.usize(100..1500);
        let opening = words(random, length);
        for index in 0..profile.slots + 2 {
            let prompt = [opening.clone(), words(random, 150)].concat();
            let mut request = engine.fake.request(Owner::unique(), &prompt, 5);
            request.hints.shared_prefix = length;
            let prefilled = engine.answer(request, 5).prefilled();
            assert_eq!(prefilled, if index == 0 { prompt.len() } else { 150 });
        }
    });
}

#[test]
fn a_revised_turn_costs_its_own_words_at_most() {
    for_each_profile(6, |profile, random| {
        let (mut engine, owner) = (Engine::new(profile), Owner::unique());
        let history = words(random, 500);
        for revision in 0..8 {
            let count = random.usize(1..200);
            let mut request =
                engine
                    .fake
                    .request(owner, &[history.clone(), words(random, count)].concat(), 5);
            request.hints.turn_starts = vec![history.len()];
            let prefilled = engine.answer(request, 5).prefilled();
            assert!(
                revision == 0 || prefilled <= count,
                "{prefilled} of {count}"
            );
        }
    });
}

#[test]
fn work_ahead_is_not_done_again() {
    for_each_profile(6, |profile, random| {
        let (mut engine, owner) = (Engine::new(profile), Owner::unique());
        let history = words(random, 200);
        let mut request = engine.fake.request(owner, &history, 0);
        request.goal = Goal::Prefill;
        let mut prefill = engine.submit(request, false);
        engine.run(&mut [&mut prefill]);

        let prompt = [history, words(random, 10)].concat();
        let mut guess = engine.submit(engine.fake.request(owner, &prompt, 30), false);
        engine.run(&mut [&mut guess]);
        assert!(guess.job.is_idle() && (1..30).contains(&guess.tokens.len()));
        guess.job.promote(&guess.interrupt);
        engine.run(&mut [&mut guess]);
        guess.assert_right(30);
        assert_eq!(
            (guess.prefilled(), engine.decoded_rows()),
            (0, prompt.len() + 29)
        );
    });
}

#[test]
fn a_short_turn_that_is_awaited_does_not_stop_for_a_checkpoint() {
    let profile = Profile {
        memory: MemoryKind::Recurrent,
        ..Profile::CPU_1B
    };
    let checkpoints_in_turn_of = |count: usize| {
        let (mut engine, owner) = (Engine::new(profile), Owner::unique());
        let random = &mut Rng::with_seed(1);
        let history = engine.say(owner, &words(random, 300)).history();
        let before = engine.fake.probe().copies.len();
        let prompt = [&history[..], &words(random, count)].concat();
        let mut request = engine.fake.request(owner, &prompt, 5);
        request.hints.shared_prefix = history.len();
        engine.answer(request, 5);
        engine.fake.probe().copies.len() - before
    };
    assert_eq!([8, 60].map(checkpoints_in_turn_of), [0, 1]);
}
