use std::sync::Arc;

use engine::fake::{Fake, Profile};
use engine::{Drafting, Goal, Owner, Steering, Token};
use fastrand::Rng;

use crate::harness::{Engine, Turn, for_each_profile, words};

struct Caller {
    owner: Owner,
    history: Vec<Token>,
    expected: Vec<Token>,
    turn: Option<Turn>,
}

impl Caller {
    /// Goes on from some point of its history, with any mix of drafts, steering and work ahead.
    fn start(&mut self, engine: &Engine, random: &mut Rng, opening: usize) {
        let kept = self.history.len().min(400)
            - random
                .choice([0, 0, 0, 3, 90])
                .unwrap()
                .min(self.history.len() - opening);
        let count = random.usize(1..60);
        self.history.truncate(kept);
        self.history.extend(words(random, count));
        let (prompt, length) = (&self.history, random.usize(1..30));
        let mut request = engine.fake.request(self.owner, prompt, length);

        let steering = Steering::new(
            vec![(0, vec![random.choice([0.0, 0.0, 1.0, 2.0]).unwrap()])],
            random.bool(),
        );
        let key = |steering: &Arc<Steering>, cell| {
            let is_steered = steering.whole_prompt || cell + 1 >= prompt.len();
            if is_steered { steering.key() } else { 0 }
        };
        self.expected = Fake::reply(prompt, length, |cell| {
            steering.as_ref().map_or(0, |it| key(it, cell))
        });
        request.steering = steering;
        request.hints.shared_prefix = opening;
        request.hints.turn_starts = vec![kept];
        request.hints.likely_reply = self.expected.clone();
        request.hints.likely_reply[random.usize(..length)] += random.i32(0..2);
        if let Goal::Generate(generation) = &mut request.goal {
            let (n_max, adaptive) = (random.usize(..12), random.bool());
            generation.drafting = Drafting {
                n_max,
                adaptive,
                ..Drafting::default()
            };
        }
        self.turn = Some(engine.submit(request, random.bool()));
    }
}

#[test]
fn every_reply_equals_one_computed_alone_without_a_cache() {
    for_each_profile(12, |profile, random| {
        let mut engine = Engine::new(Profile {
            slots: random.usize(1..=5),
            cache_bytes_per_token: 16,
            idle_cache_bytes: random.choice([0, 1 << 13, 1 << 20]).unwrap(),
            ..profile
        });
        let opening = words(random, 40);
        let caller = |_| Caller {
            owner: Owner::unique(),
            history: opening.clone(),
            expected: Vec::new(),
            turn: None,
        };
        let mut callers: Vec<_> = (0..6).map(caller).collect();
        let mut completed = 0;
        for _ in 0..1500 {
            let caller = &mut callers[random.usize(..6)];
            match (&caller.turn, random.u8(..12)) {
                (None, 0) => engine.scheduler.queue().release(caller.owner),
                (None, 1) => {
                    let mut request = engine.fake.request(caller.owner, &caller.history, 0);
                    (request.goal, caller.expected) = (Goal::Prefill, Vec::new());
                    caller.turn = Some(engine.submit(request, false));
                }
                (None, _) => caller.start(&engine, random, opening.len()),
                (Some(_), 0) => {
                    let turn = caller.turn.take();
                    engine.fake.probe().during_decode = Some(Box::new(|| drop(turn)));
                }
                (Some(turn), 1..6) => turn.job.promote(&turn.interrupt),
                (Some(_), _) => {}
            }
            engine.step(callers.iter_mut().filter_map(|caller| caller.turn.as_mut()));
            for caller in &mut callers {
                if let Some(turn) = caller.turn.take_if(|turn| turn.end.is_some()) {
                    assert_eq!((&turn.end, &turn.tokens), (&Some(Ok(())), &caller.expected));
                    caller.history = turn.history();
                    completed += 1;
                }
            }
        }
        assert!(completed > 20, "{completed}");
    });
}

#[test]
fn replies_at_the_same_time_share_their_decodes() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(profile);
        let mut turns = [(); 4].map(|()| engine.ask(Owner::unique(), &words(random, 4), 50));
        engine.run(&mut turns.each_mut());
        turns.iter().for_each(|turn| turn.assert_right(50));
        assert!(engine.fake.probe().batches.len() <= 50 + 2 * turns.len());
    });
}

#[test]
fn a_right_draft_saves_decodes() {
    for_each_profile(4, |profile, random| {
        let (mut engine, prompt) = (Engine::new(profile), words(random, 8));
        let mut request = engine.fake.request(Owner::unique(), &prompt, 41);
        request.hints.likely_reply = Fake::reply(&prompt, 41, |_| 0);
        if let Goal::Generate(generation) = &mut request.goal {
            generation.drafting.n_max = 7;
        }
        engine.answer(request, 41);
        assert_eq!(engine.fake.probe().batches.len(), 1 + 40 / 8);
    });
}

#[test]
fn a_reply_ends_where_the_context_does() {
    for_each_profile(4, |profile, random| {
        let mut engine = Engine::new(Profile {
            context_size: 100,
            ..profile
        });
        let length = random.usize(60..100);
        let request = engine
            .fake
            .request(Owner::unique(), &words(random, length), 1000);
        engine.answer(request, 100 - length);
    });
}
