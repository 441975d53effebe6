use std::path::Path;

use llama::{BackendSettings, Batch, Context};

use crate::{contexts, decode, quantized, quantized_but};

/// English that never changes. `PERPLEXITY_TEXT` may name a longer file.
const TEXT: &str = include_str!("../../../../LICENSE-APACHE");
const CONTEXT: usize = 512;
/// Each takes another path through the kernels.
const BATCHES: [usize; 8] = [1, 2, 4, 12, 48, 1, 7, 181];

/// Minus the log of the probability of each token.
fn surprises(context: &mut Context) -> Vec<f64> {
    let file = std::env::var_os("PERPLEXITY_TEXT");
    let text = file.map_or(TEXT.into(), |path| std::fs::read_to_string(path).unwrap());
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let tokens = context.model.vocab.tokenize_plain(&text, false).unwrap();
    let mut surprises = Vec::new();
    for window in tokens.chunks(CONTEXT) {
        context.forget(0);
        let mut pairs = window.windows(2).enumerate().peekable();
        for size in BATCHES.into_iter().cycle() {
            if pairs.peek().is_none() {
                break;
            }
            let (mut batch, mut wanted) = (Batch::default(), Vec::new());
            for (position, pair) in pairs.by_ref().take(size) {
                batch.push(pair[0], position, 0, true);
                wanted.push(pair[1] as usize);
            }
            for (logits, next) in decode(context, &batch).iter().zip(wanted) {
                surprises.push(
                    logits
                        .iter()
                        .map(|it| f64::from(it - logits[next]).exp())
                        .sum::<f64>()
                        .ln(),
                );
            }
        }
    }
    surprises
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Both sides round their activations, which moves each token's surprise at random.
fn assert_as_good(path: &Path) {
    let [ours, stock] =
        contexts(path, &BackendSettings::default(), CONTEXT).map(|mut it| surprises(&mut it));
    let squares: Vec<_> = ours
        .iter()
        .zip(&stock)
        .map(|(a, b)| (a - b).powi(2))
        .collect();
    let error = (mean(&squares) / ours.len() as f64).sqrt();
    let (change, perplexity) = (mean(&ours) - mean(&stock), mean(&stock).exp());
    let percent = [change, error].map(|it| 100.0 * it);
    println!(
        "{} tokens: {perplexity:.2} with ggml, {:+.2}% ± {:.2} with ours",
        ours.len(),
        percent[0],
        percent[1]
    );
    assert!(perplexity < 100.0 && error > 0.0 && error < 0.006);
    assert!(change.abs() < 0.005 + 2.0 * error);
}

/// It has Q4_K, Q5_K and Q6_K.
#[test]
fn gpt2_at_q4_k_m_predicts_as_well() {
    assert_as_good(quantized("gpt2", "Q4_K_M").path());
}

#[test]
fn gpt2_with_tables_of_values_and_16_bit_floats_predicts_as_well() {
    let types = [
        "attn_qkv=iq4_nl",
        "attn_output=mxfp4",
        "ffn_up=iq4_xs",
        "ffn_down=f16",
    ];
    assert_as_good(quantized_but(&types, "gpt2", "Q8_0").path());
}

/// Its output layer is Q8_0.
#[test]
fn smollm2_at_q4_0_predicts_as_well() {
    assert_as_good(test_support::model("smollm2-q4_0").as_ref());
}
