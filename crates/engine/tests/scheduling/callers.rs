//! Callers who speak, listen and interrupt, on the fake clock.

use std::time::Duration;

use engine::fake::{Fake, Profile};
use engine::{MemoryKind, Owner, Token};
use fastrand::Rng;

use crate::harness::{CLAUSE, Engine, TOKEN_TIME, Turn, words};

const REPLY: usize = 50;
const PARTIALS: usize = 4;
const PARTIAL_GAP: Duration = Duration::from_millis(700);

struct Caller {
    owner: Owner,
    history: Vec<Token>,
    /// When it next acts, unless it waits for a first clause.
    next: Option<Duration>,
    partials: usize,
    guess: Option<Turn>,
    reply: Option<Turn>,
}

#[derive(Default)]
struct Outcome {
    first_clauses: Vec<Duration>,
    dry: usize,
}

impl Outcome {
    fn is_served(&self) -> bool {
        let late = self
            .first_clauses
            .iter()
            .filter(|it| it.as_secs() >= 1)
            .count();
        let count = self.first_clauses.len();
        println!("{count} replies, {late} late, {} dry", self.dry);
        late * 20 <= count && self.dry * 100 <= count
    }

    /// Half of the finals are foretold, so this is about their median.
    fn first_quartile(&mut self) -> Duration {
        self.first_clauses.sort();
        self.first_clauses[self.first_clauses.len() / 4]
    }
}

impl Caller {
    fn act(&mut self, engine: &Engine, random: &mut Rng, is_paced: bool, outcome: &mut Outcome) {
        let now = engine.now();
        if let Some(reply) = &self.reply
            && self.next.is_none()
            && let Some(&heard) = reply.times.get(CLAUSE)
        {
            outcome.first_clauses.push(heard - reply.times[0]);
            let tokens = if random.u8(..5) == 0 {
                random.usize(5..20)
            } else {
                REPLY
            };
            self.next = Some(heard + TOKEN_TIME * tokens as u32);
        }
        let Some(due) = self.next.filter(|&due| due <= now) else {
            return;
        };
        if let Some(reply) = self.reply.take() {
            assert!(Fake::reply(&reply.prompt, REPLY, |_| 0).starts_with(&reply.tokens));
            let needed = (due - reply.times[CLAUSE]).div_duration_f32(TOKEN_TIME) as usize;
            outcome.dry += usize::from(reply.ran_dry() || reply.tokens.len() < needed);
            self.history = reply.history();
        }
        let is_final = self.partials == PARTIALS;
        let is_foretold = is_final && random.bool();
        if !is_foretold {
            self.history.extend(words(random, 4));
        }
        let request = engine.fake.request(self.owner, &self.history, REPLY);
        let mut turn = match self.guess.take().filter(|_| is_foretold) {
            Some(guess) => guess,
            None => engine.submit(request, is_final),
        };
        if !is_final {
            (self.guess, self.next, self.partials) =
                (Some(turn), Some(due + PARTIAL_GAP), self.partials + 1);
            return;
        }
        turn.job.promote(&turn.interrupt);
        turn.times = vec![due];
        turn = if is_paced { turn.listened_to() } else { turn };
        turn.read(now);
        (self.reply, self.next, self.partials) = (Some(turn), None, 0);
    }
}

fn simulate(profile: Profile, callers: usize, seconds: u64, is_paced: bool) -> Outcome {
    let copy_time = profile.decode_time.1 / 100;
    let mut engine = Engine::on(
        Fake::new(Profile {
            cache_bytes_per_token: 16,
            ..profile
        })
        .with_copy_time(copy_time),
    );
    let (mut random, mut outcome) = (Rng::with_seed(1), Outcome::default());
    let caller = |_| Caller {
        owner: Owner::unique(),
        history: Vec::new(),
        next: Some(Duration::from_millis(random.u64(..15_000))),
        partials: 0,
        guess: None,
        reply: None,
    };
    let mut callers: Vec<_> = (0..callers).map(caller).collect();
    while engine.now().as_secs() < seconds {
        for caller in &mut callers {
            caller.act(&engine, &mut random, is_paced, &mut outcome);
        }
        if !engine.step(callers.iter_mut().filter_map(|it| it.reply.as_mut())) {
            engine.fake.probe().elapsed += Duration::from_millis(10);
        }
    }
    let waiting = callers
        .iter()
        .filter(|it| it.next.is_none())
        .filter_map(|it| it.reply.as_ref());
    let waits = waiting.map(|reply| engine.now() - reply.times[0]);
    outcome
        .first_clauses
        .extend(waits.filter(|it| it.as_secs() >= 1));
    outcome
}

#[test]
fn deadlines_serve_callers_on_a_cpu_that_order_of_arrival_does_not() {
    // Recurrent state cannot be padded, so its batches are less full.
    for (memory, callers) in [(MemoryKind::EveryToken, 12), (MemoryKind::Recurrent, 10)] {
        let profile = Profile {
            memory,
            slots: 12,
            ..Profile::CPU_1B
        };
        assert!(simulate(profile, callers, 300, true).is_served());
        assert!(!simulate(profile, callers, 300, false).is_served());
    }
}

#[test]
fn an_overloaded_engine_does_not_spend_its_time_on_swapping_long_caches() {
    let outcome = simulate(Profile::CPU_1B, 10, 600, true);
    assert!(!outcome.is_served() && outcome.dry * 20 < outcome.first_clauses.len());
}

#[test]
fn a_gpu_serves_a_thousand_callers_from_far_fewer_slots() {
    let profile = Profile {
        slots: 64,
        decode_time: (Duration::from_millis(3), Duration::from_micros(30)),
        ..Profile::GPU_27B
    };
    assert!(simulate(profile, 1000, 40, true).is_served());
}

#[test]
fn work_ahead_goes_on_among_many_callers() {
    let profile = Profile {
        slots: 32,
        ..Profile::GPU_27B
    };
    let [paced, unpaced] =
        [true, false].map(|is_paced| simulate(profile, 24, 120, is_paced).first_quartile());
    println!("{paced:?} against {unpaced:?}");
    assert!(paced < unpaced / 2);
}
