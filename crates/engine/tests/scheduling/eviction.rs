use engine::fake::Profile;
use engine::{MemoryKind, Owner};

use crate::harness::{DEVICES, Engine, for_each_profile, words};

#[test]
fn the_least_recently_used_conversation_loses_its_slot() {
    for_each_profile(8, |profile, random| {
        let mut engine = Engine::new(Profile {
            idle_cache_bytes: 0,
            ..profile
        });
        let owners = [(); 7].map(|()| Owner::unique());
        let mut histories = owners.map(|_| words(random, 30));
        let mut recent: Vec<usize> = Vec::new();
        for _ in 0..40 {
            let index = random.usize(..owners.len());
            let turn = engine.say(owners[index], &histories[index]);
            let has_slot = recent
                .iter()
                .rev()
                .take(profile.slots)
                .any(|&it| it == index);
            assert_eq!(
                turn.prefilled(),
                if has_slot { 1 } else { turn.prompt.len() }
            );
            histories[index] = turn.history();
            recent.retain(|&it| it != index);
            recent.push(index);
        }
    });
}

#[test]
fn an_evicted_conversation_resumes_from_memory() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(Profile {
            slots: 1,
            idle_cache_bytes: 4 << 30,
            ..profile
        });
        let owners = [(); 4].map(|()| Owner::unique());
        let mut histories = owners.map(|owner| engine.say(owner, &words(random, 900)).history());
        for _ in 0..12 {
            let index = random.usize(..owners.len());
            let turn = engine.say(owners[index], &histories[index]);
            assert_eq!(turn.prefilled(), 1);
            histories[index] = turn.history();
        }
    });
}

/// At a 27B model's size, the default budget holds two conversations of 1,000 tokens.
#[test]
fn the_idle_cache_keeps_the_newest_that_fit_its_budget() {
    for device in DEVICES {
        let fitting = device.idle_cache_bytes / (1004 * device.cache_bytes_per_token);
        for (later, is_kept) in [(fitting, true), (fitting + 1, false)] {
            let mut random = fastrand::Rng::with_seed(1);
            let mut engine = Engine::new(Profile {
                slots: 1,
                memory: MemoryKind::EveryToken,
                ..device
            });
            let owner = Owner::unique();
            let history = engine.say(owner, &words(&mut random, 1000)).history();
            for _ in 0..later {
                engine.say(Owner::unique(), &words(&mut random, 1000));
            }
            assert_eq!(
                engine.say(owner, &history).prefilled() == 1,
                is_kept,
                "{later}"
            );
        }
    }
}

#[test]
fn a_closed_conversation_goes_before_an_open_one() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(Profile {
            slots: 2,
            idle_cache_bytes: 0,
            ..profile
        });
        let (open, closed) = (Owner::unique(), Owner::unique());
        let history = engine.say(open, &words(random, 50)).history();
        engine.say(closed, &words(random, 50));
        engine.scheduler.queue().release(closed);
        engine.say(Owner::unique(), &words(random, 50));
        assert_eq!(engine.say(open, &history).prefilled(), 1);
    });
}

#[test]
fn a_conversation_over_the_budget_is_not_copied_and_displaces_nobody() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut engine = Engine::new(Profile {
        slots: 1,
        ..Profile::GPU_27B
    });
    let owner = Owner::unique();
    let history = engine.say(owner, &words(&mut random, 100)).history();
    engine.say(Owner::unique(), &words(&mut random, 3000));
    engine.say(Owner::unique(), &words(&mut random, 100));
    assert_eq!(engine.fake.probe().copies.len(), 1);
    assert_eq!(engine.say(owner, &history).prefilled(), 1);
}

#[test]
fn nothing_is_copied_while_the_machine_is_short_of_memory() {
    for_each_profile(1, |profile, random| {
        let mut engine = Engine::new(Profile {
            slots: 1,
            ..profile
        });
        engine.fake.probe().is_memory_short = true;
        for _ in 0..3 {
            let mut request = engine.fake.request(Owner::unique(), &words(random, 300), 5);
            request.hints.shared_prefix = 200;
            engine.answer(request, 5);
        }
        assert_eq!(engine.fake.probe().copies, [0; 0]);
    });
}

/// Each conversation takes two checkpoints, and later goes back to the second.
#[test]
fn checkpoints_keep_to_their_budget_and_the_recent_ones_stay() {
    let device = Profile {
        memory: MemoryKind::Recurrent,
        ..Profile::GPU_27B
    };
    for room in 0..=device.slots {
        let mut random = fastrand::Rng::with_seed(1);
        let checkpoint_bytes = room * device.cache_bytes_per_token;
        let mut engine = Engine::new(Profile {
            checkpoint_bytes,
            ..device
        });
        let prompts: Vec<_> = (0..device.slots)
            .map(|_| (Owner::unique(), words(&mut random, 200)))
            .collect();
        let mut prefilled = |(owner, prompt): &(Owner, Vec<_>)| {
            let mut request = engine.fake.request(*owner, prompt, 5);
            request.hints.shared_prefix = 100;
            engine.answer(request, 5).prefilled()
        };
        prompts.iter().for_each(|it| assert_eq!(prefilled(it), 200));
        let resumed: Vec<_> = prompts.iter().rev().map(|it| prefilled(it) == 1).collect();
        assert_eq!(
            resumed,
            Vec::from_iter((0..device.slots).map(|age| age < room))
        );
    }
}
