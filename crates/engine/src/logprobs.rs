//! How likely the model found a token, before any sampler changed its logits.

use grammar::Token;

#[derive(Debug, Clone, PartialEq)]
pub struct Logprobs {
    pub chosen: (Token, f32),
    /// The likeliest first.
    pub top: Vec<(Token, f32)>,
}

impl Logprobs {
    pub(crate) fn of(chosen: Token, logits: &[f32], count: usize) -> Self {
        let highest = logits.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        let total: f64 = logits
            .iter()
            .map(|it| f64::from((it - highest).exp()))
            .sum();
        let offset = highest + total.ln() as f32;
        let mut top: Vec<(Token, f32)> = Vec::with_capacity(count + 1);
        for (token, logit) in (0..).zip(logits) {
            let logprob = logit - offset;
            if top.len() < count || top.last().is_some_and(|last| logprob > last.1) {
                top.insert(top.partition_point(|it| it.1 >= logprob), (token, logprob));
                top.truncate(count);
            }
        }
        let logit = logits.get(chosen as usize).unwrap_or(&f32::NEG_INFINITY);
        Self {
            chosen: (chosen, logit - offset),
            top,
        }
    }
}
