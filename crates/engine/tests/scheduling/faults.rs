use engine::Owner;

use crate::harness::{Engine, for_each_profile, words};

#[test]
fn an_error_or_a_panic_fails_its_job_and_no_other() {
    const POISON: i32 = 5000;
    for_each_profile(4, |profile, random| {
        let (mut engine, panics) = (Engine::new(profile), random.bool());
        engine.fake.probe().failing_token = Some(POISON);
        engine.fake.probe().panicking_token = panics.then_some(POISON);
        let mut bystander = engine.ask(Owner::unique(), &words(random, 30), 100);
        let mut prompt = words(random, 200);
        prompt[random.usize(..199)] = POISON;
        let mut broken = engine.ask(Owner::unique(), &prompt, 5);
        engine.run(&mut [&mut bystander, &mut broken]);

        let error = broken.end.unwrap().unwrap_err();
        assert!(
            error.contains(if panics {
                "a bug in the model"
            } else {
                "the device failed"
            }),
            "{error}"
        );
        bystander.assert_right(100);
        engine.say(Owner::unique(), &words(random, 30));
    });
}

#[test]
fn a_shared_decode_that_fails_once_is_tried_again() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(profile);
        let mut turns = [(); 3].map(|()| engine.ask(Owner::unique(), &words(random, 4), 60));
        while turns.iter().any(|turn| turn.tokens.len() < 5) {
            engine.step(&mut turns);
        }
        engine.fake.probe().failing_token = turns[1].tokens.last().copied();
        engine.step(&mut turns);
        engine.fake.probe().failing_token = None;
        engine.run(&mut turns.each_mut());
        turns.iter().for_each(|turn| turn.assert_right(60));
    });
}
