//! A number that is read from the logits inside a prompt.

use engine::fake::{Fake, Profile};
use engine::{Goal, JobRequest, Owner, Scoring, Token};

use crate::harness::{Engine, for_each_profile, words};

fn scored(request: JobRequest, cell: usize) -> JobRequest {
    let scorer = Box::new(|logits: &[f32]| logits[0]);
    request.with_scoring(Some(Scoring { cell, scorer }))
}

#[test]
fn a_score_is_that_of_its_cell_whatever_the_cache_holds() {
    for_each_profile(4, |profile, random| {
        let (mut engine, owner) = (Engine::new(profile), Owner::unique());
        let prompt = words(random, 300);
        for _ in 0..6 {
            let length = random.usize(2..=prompt.len());
            let (cell, generates) = (random.usize(..length), random.bool());
            let mut request = JobRequest::from(engine.fake.request(owner, &prompt[..length], 3));
            if !generates {
                request.goal = Goal::Prefill;
            }
            let mut turn = engine.submit(scored(request, cell), random.bool());
            engine.run(&mut [&mut turn]);
            let expected = Fake::reply(&prompt[..=cell], 1, |_| 0)[0];
            assert_eq!(turn.job.try_score().map(|it| it as Token), Some(expected));
            if generates {
                turn.assert_right(3);
            }
        }
    });
}

#[test]
fn a_score_costs_no_further_decode_or_row() {
    let cost = |scores: bool| {
        let mut engine = Engine::new(Profile::CPU_1B);
        let request = JobRequest::from(engine.fake.request(Owner::unique(), &[7; 12], 3));
        let mut turn = engine.submit(if scores { scored(request, 6) } else { request }, false);
        engine.run(&mut [&mut turn]);
        engine.now()
    };
    assert_eq!(cost(true), cost(false));
}

#[test]
fn only_a_plain_prefill_stops_giving_way_to_other_processes() {
    for generates in [false, true] {
        let mut engine = Engine::new(Profile::CPU_1B);
        let mut request = JobRequest::from(engine.fake.request(Owner::unique(), &[7; 12], 3));
        if !generates {
            request.goal = Goal::Prefill;
        }
        let _turn = engine.submit(request, false);
        engine.scheduler.receive(Some(std::time::Duration::ZERO));
        assert_eq!(engine.scheduler.patient_until().is_some(), !generates);
    }
}
