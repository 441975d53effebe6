//! How likely it is that the user has finished, and how long to wait for more.

use super::words::words_of;

// A logistic fit to pauses in the Switchboard corpus, rounded. A model expects more text after
// most complete sentences too, and the more so after few words.
const SCORE_WEIGHT: f32 = 0.5;
const LENGTH_WEIGHT: f32 = -0.7;
const TRAILING_OFF_WEIGHT: f32 = -2.0;
const BIAS: f32 = 3.9;
/// The logits of the probabilities, 82% and 8%, at which the wait reaches its limits.
const SURELY_COMPLETE: f32 = 1.5;
const SURELY_INCOMPLETE: f32 = -2.5;

const OPEN_WORDS: [&str; 11] = [
    "uh", "um", "er", "erm", "euh", "äh", "ähm", "the", "an", "my", "your",
];
const OPEN_MARKS: [&str; 7] = ["...", "…", ",", "-", "—", "，", "、"];

/// `score` is the model's probability that its next token would end `text`.
pub fn end_probability(score: f32, text: &str) -> f32 {
    let words = words_of(text);
    let trails_off = OPEN_MARKS
        .iter()
        .any(|mark| text.trim_end().ends_with(mark))
        || words
            .last()
            .is_some_and(|last| OPEN_WORDS.contains(&last.as_str()));
    logistic(
        BIAS + SCORE_WEIGHT * logit(score)
            + LENGTH_WEIGHT * (words.len().clamp(5, 40) as f32).ln()
            + TRAILING_OFF_WEIGHT * f32::from(trails_off),
    )
}

/// Two opinions as one. One of 0.5 changes nothing, and no other detector is taken as certain.
pub fn joined(probability: f32, opinion: f32) -> f32 {
    logistic(logit(probability) + logit(opinion.clamp(0.001, 0.999)))
}

/// Where the wait lies between its least and its most, from 0 to 1.
pub fn share_of_wait(probability: f32) -> f32 {
    let doubt = (SURELY_COMPLETE - logit(probability)) / (SURELY_COMPLETE - SURELY_INCOMPLETE);
    doubt.clamp(0.0, 1.0).powi(2)
}

fn logit(probability: f32) -> f32 {
    let probability = probability.clamp(1e-7, 1.0 - 1e-6);
    (probability / (1.0 - probability)).ln()
}

fn logistic(logit: f32) -> f32 {
    1.0 / (1.0 + (-logit).exp())
}
