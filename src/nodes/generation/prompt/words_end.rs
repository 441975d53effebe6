//! Finds the end of the user's words in a prompt, and reads from the logits there whether the model
//! would end the message.

use engine::{Cell, Scoring, Token};
use llama::Vocab;

use super::turn_prompt::TurnPrompt;
use crate::nodes::generation::speech::without_ending;

/// A logit this far under the largest adds nothing to their sum.
const NEGLIGIBLE: f32 = 24.0;

pub struct WordsEnd {
    /// The prompt's length with the last word, and without the punctuation that follows it.
    pub length: usize,
    pub is_punctuated: bool,
    /// What the template closes the message with.
    closer: Option<Token>,
}

impl WordsEnd {
    /// `tail` is what the template usually puts after the words.
    pub(super) fn find(
        vocab: &Vocab,
        prompt: &TurnPrompt,
        words: &str,
        tail: &str,
    ) -> Option<Self> {
        let (words, cells) = (words.trim(), prompt.cells.cells());
        let end = prompt
            .text
            .strip_suffix(tail)
            .unwrap_or(&prompt.text)
            .rfind(words)?
            + words.len();
        let ending = words.len() - without_ending(words).len();
        // The last cell that is not wholly within the text's last `bytes`.
        let cell_before = |bytes: usize| {
            let mut passed = 0;
            cells.iter().rposition(|cell: &Cell| {
                passed += cell
                    .token()
                    .and_then(|it| vocab.piece(it).ok())
                    .map_or(0, |it| it.len());
                passed > bytes
            })
        };
        let after = prompt.text.len() - end;
        Some(Self {
            length: cell_before(after + ending)? + 1,
            is_punctuated: ending > 0,
            closer: cells
                .get(cell_before(after)? + 1)
                .and_then(|cell| cell.token()),
        })
    }

    /// The probability that the token after the last word ends the message, the line or the sentence.
    pub fn scoring(&self, vocab: &Vocab) -> Scoring {
        let mut ends = vocab.sentence_ends().to_vec();
        ends.extend(vocab.end_tokens().iter().chain(&self.closer));
        ends.sort_unstable();
        ends.dedup();
        Scoring {
            cell: self.length - 1,
            scorer: Box::new(move |logits| probability_of(&ends, logits)),
        }
    }
}

fn probability_of(tokens: &[Token], logits: &[f32]) -> f32 {
    let largest = logits.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    let weight = |logit: &f32| (logit - largest).exp();
    let total: f32 = logits
        .iter()
        .filter(|&&it| it > largest - NEGLIGIBLE)
        .map(weight)
        .sum();
    let chosen: f32 = tokens
        .iter()
        .filter_map(|&it| logits.get(it as usize))
        .map(weight)
        .sum();
    chosen / total
}
