//! The encoder's queue, with each token's own id as its state.

use engine::encoding::{Job, Limits, Pooling, Queue, Request, Source, Text};
use engine::{Health, Interrupt};
use ndarray::Array2;

fn expected(texts: &[Text], pooling: Pooling) -> Vec<f32> {
    let pooled = |text: &Text| {
        let states: Vec<_> = text.tokens.iter().map(|&token| token as f32).collect();
        match pooling {
            Pooling::Mean => vec![states.iter().sum::<f32>() / states.len() as f32],
            Pooling::First => vec![states[0]],
            Pooling::Last => vec![states[states.len() - 1]],
            Pooling::None => states,
        }
    };
    texts.iter().flat_map(pooled).collect()
}

#[test]
fn each_job_gets_its_own_rows_however_the_texts_are_packed() {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let limits = Limits {
            whole_texts: random.bool(),
            max_texts: random.usize(1..8),
            max_jobs: random.usize(1..6),
        };
        let (mut queue, mut jobs) = (Queue::new(limits), Vec::new());
        for _ in 0..random.usize(1..6) {
            let text = |random: &mut fastrand::Rng| {
                Text::from(
                    (0..random.usize(1..50))
                        .map(|_| random.i32(0..100))
                        .collect::<Vec<_>>(),
                )
            };
            let texts: Vec<_> = (0..random.usize(1..10))
                .map(|_| text(&mut random))
                .collect();
            let pooling = random
                .choice([Pooling::Mean, Pooling::First, Pooling::Last, Pooling::None])
                .unwrap();
            let expected = expected(&texts, pooling);
            let request = Request {
                texts,
                sources: vec![Source::Embedding],
                pooling,
            };
            let (job, handle) = Job::new(
                request,
                vec![Array2::zeros((expected.len(), 1))],
                &Interrupt::default(),
            );
            queue.push(job);
            jobs.push((handle, expected));
        }

        let size = random.usize(1..80);
        while let Some(pack) = queue.pack(size) {
            let texts = pack.last_rows().len();
            assert!(texts <= limits.max_texts);
            assert!(pack.rows.len() <= size || (limits.whole_texts && texts == 1));
            let states =
                Array2::from_shape_fn((pack.rows.len(), 1), |(row, _)| pack.rows[row].token as f32);
            queue.complete(&pack, Ok(vec![(Source::Embedding, states)]));
        }
        for (handle, expected) in jobs {
            let result = handle.wait(&Health::default()).unwrap().unwrap().remove(0);
            assert!(
                result
                    .iter()
                    .zip(expected)
                    .all(|(a, b)| (a - b).abs() < 1e-3),
                "seed {seed}"
            );
        }
    }
}
