//! Whole graphs: the order of the stages, and the nodes that are fused or done in place.

use std::path::Path;

use llama::{BackendSettings, Batch, CacheType};
use test_support::{cosine, model};

use crate::{SEQUENCES, contexts, decode, quantized};

const ARCHITECTURES: [&str; 5] = [
    "tiny-llama",
    "tiny-swa",
    "tiny-mixture",
    "tiny-hybrid",
    "tiny-mamba",
];

/// For each row of some random batches, 1 minus the cosine of the two sides' logits, in order of size.
fn differences(path: &Path, backend: BackendSettings) -> Vec<f32> {
    let mut sides = contexts(
        path,
        &BackendSettings {
            threads: Some(3),
            ..backend
        },
        512,
    );
    let (mut rng, mut lengths, mut all) = (fastrand::Rng::with_seed(1), [0; SEQUENCES], Vec::new());
    for tokens in [1, 2, 1, 5, 70, 1, 12, 3, 1, 33, 1] {
        let mut batch = Batch::default();
        for sequence in (0..SEQUENCES).filter(|it| tokens % 2 == 1 || *it != 1) {
            for _ in 0..tokens + rng.usize(..2) * usize::from(tokens > 1) {
                batch.push(rng.i32(0..256), lengths[sequence], sequence, true);
                lengths[sequence] += 1;
            }
        }
        let [ours, stock] = sides.each_mut().map(|it| decode(it, &batch));
        all.extend(
            ours.iter()
                .zip(&stock)
                .map(|(ours, stock)| 1.0 - cosine(ours, stock) as f32),
        );
    }
    all.sort_by(f32::total_cmp);
    all
}

fn with_cache(kind: CacheType) -> BackendSettings {
    BackendSettings {
        cache_type_k: kind,
        cache_type_v: kind,
        ..BackendSettings::default()
    }
}

#[test]
fn with_nothing_rounded_every_row_agrees() {
    for name in ARCHITECTURES {
        let worst = differences(model(name).as_ref(), with_cache(CacheType::F32))
            .pop()
            .unwrap();
        assert!(worst < 1e-5, "{name}: {worst}");
    }
}

/// Random weights make much of a rounding: a token may even go to another expert.
#[track_caller]
fn assert_alike(differences: &[f32], case: &str) {
    let most = differences[differences.len() * 9 / 10];
    assert!(
        most < 0.01 && differences.iter().all(|it| it.is_finite()),
        "{case}: {most}"
    );
}

#[test]
fn each_architecture_agrees_with_packed_weights_and_our_attention() {
    for name in ARCHITECTURES {
        let file = quantized(name, "Q8_0");
        for cache in [CacheType::F16, CacheType::Q8_0] {
            assert_alike(
                &differences(file.path(), with_cache(cache)),
                &format!("{name} {cache:?}"),
            );
        }
    }
}

/// Q1_0 weights and a Q4_0 cache are ggml's on both sides.
#[test]
fn each_type_agrees_whether_it_is_covered_or_not() {
    for kind in [
        "Q4_0", "Q4_1", "Q5_0", "Q5_1", "IQ4_NL", "Q1_0", "F16", "BF16",
    ] {
        let file = quantized("tiny-llama", kind);
        assert_alike(&differences(file.path(), BackendSettings::default()), kind);
    }
    assert_alike(
        &differences(model("tiny-llama").as_ref(), with_cache(CacheType::Q4_0)),
        "a Q4_0 cache",
    );
}

/// All else gives a token the same bits in any batch.
#[test]
fn products_of_16_bit_floats_are_ours_from_twelve_tokens_on() {
    let file = quantized("distilgpt2", "F16");
    let mut sides = contexts(file.path(), &with_cache(CacheType::F32), 64);
    let [ten, eleven, twelve] = [10, 11, 12].map(|tokens| {
        let mut batch = Batch::default();
        (0..tokens).for_each(|at| _ = batch.push(300 + at as i32, at, 0, true));
        sides.iter_mut().for_each(|it| it.forget(0));
        let [ours, stock] = sides.each_mut().map(|it| decode(it, &batch));
        assert!(cosine(&ours.concat(), &stock.concat()) > 0.999_999);
        ours[..10].concat()
    });
    assert!(ten == eleven && eleven != twelve);
    assert!(cosine(&eleven, &twelve) > 0.999_999);
}
