//! Drafts that need no model, and the choice of how much to draft.
//!
//! Nothing here reads a clock, so that a seeded turn runs the same decodes every time.

use grammar::Token;

use crate::{Cell, MemoryKind, ModelInfo};

const MAX_MATCH: usize = 32;
const MIN_MATCH: usize = 2;
/// Text that a grammar forces, or that an earlier partial got, is as trustworthy as a repeat of this length.
const FORCED_MATCH: usize = 12;
/// A draft model is at first trusted like a repeat of this length.
const MODEL_MATCH: usize = 6;
const MIN_SPEEDUP: f32 = 1.15;
const DECAY_PER_STEP: f32 = 0.9;

#[derive(Debug, Clone, Copy, Default)]
pub struct Drafting {
    /// 0 is off.
    pub n_max: usize,
    pub n_min: usize,
    pub p_min: f32,
    /// Draft only when it is expected to pay.
    pub adaptive: bool,
}

/// What verifying a draft costs, in plain decode steps.
#[derive(Debug, Clone, Copy)]
pub struct DraftCost {
    per_token: f32,
    tile: usize,
    /// The longest draft that the model can take back by itself.
    undo_limit: usize,
    /// For a longer one, recurrent state is copied before it, and replayed after a miss.
    copy: f32,
}

impl DraftCost {
    pub(crate) fn of(model: &ModelInfo) -> Self {
        Self {
            undo_limit: match model.memory {
                MemoryKind::Recurrent => model.undo_limit,
                _ => usize::MAX,
            },
            copy: model.state_copy_cost.max(1.0),
            per_token: model.row_cost.per_row,
            tile: model.row_cost.tile,
        }
    }

    fn of_length(&self, length: usize) -> f32 {
        let copy = if length > self.undo_limit {
            self.copy
        } else {
            0.0
        };
        1.0 + copy + self.per_token * length as f32
    }

    /// With a drafter whose step costs `step`.
    pub fn with_drafter(self, step: f32) -> Self {
        Self {
            per_token: self.per_token + step,
            ..self
        }
    }
}

/// How a turn's recent drafts fared.
#[derive(Debug, Default)]
pub struct HitRate {
    hits: f32,
    misses: f32,
}

impl HitRate {
    pub fn record(&mut self, drafted: usize, accepted: usize) {
        self.hits = self.hits * DECAY_PER_STEP + accepted as f32;
        self.misses = self.misses * DECAY_PER_STEP + f32::from(accepted < drafted);
    }

    /// The chance that a drafted token is right, when the last `matched` tokens would have been.
    fn chance(&self, matched: usize) -> f32 {
        let good = matched as f32 + self.hits;
        good / (good + 3.0 + 3.0 * self.misses)
    }
}

impl Drafting {
    /// Drafts up to `limit` tokens from `forced`, or else from an earlier repeat of the last tokens.
    pub fn draft(
        &self,
        cells: &[Cell],
        mut forced: Vec<Token>,
        limit: usize,
        rate: &HitRate,
        cost: DraftCost,
    ) -> Vec<Token> {
        if !forced.is_empty() {
            forced.truncate(self.length(rate.chance(FORCED_MATCH), limit, cost));
            return forced;
        }
        let Some((next, matched)) = longest_repeat(cells) else {
            return Vec::new();
        };
        // A repeat that overlaps the end goes on with its own period.
        let repeat = cells[next..].iter().copied().cycle();
        (repeat.take(self.length(rate.chance(matched), limit, cost)))
            .map_while(Cell::token)
            .collect()
    }

    /// How many tokens to ask of a model or a head, which applies `p_min` itself.
    pub fn model_draft_length(&self, limit: usize, rate: &HitRate, cost: DraftCost) -> usize {
        Self {
            p_min: 0.0,
            ..*self
        }
        .length(rate.chance(MODEL_MATCH), limit, cost)
    }

    fn length(&self, chance: f32, limit: usize, cost: DraftCost) -> usize {
        let speedup = |length: usize| {
            let expected_tokens = (1.0 - chance.powi(length as i32 + 1)) / (1.0 - chance);
            expected_tokens / cost.of_length(length)
        };
        // With the sampled token, a draft fills whole tiles.
        let lengths = (1..=limit).filter(|&it| it == limit || (it + 1).is_multiple_of(cost.tile));
        if chance < self.p_min {
            return 0;
        }
        if !self.adaptive {
            return limit;
        }
        (lengths.max_by(|&a, &b| speedup(a).total_cmp(&speedup(b))))
            .filter(|&length| speedup(length) >= MIN_SPEEDUP)
            .unwrap_or(0)
    }
}

/// Where the latest of the longest earlier copies of the last tokens ends, and its length.
fn longest_repeat(cells: &[Cell]) -> Option<(usize, usize)> {
    let mut best = None;
    let mut longest = MIN_MATCH - 1;
    for next in (1..cells.len()).rev() {
        let pairs = cells[..next].iter().rev().zip(cells.iter().rev());
        let matched = pairs.take(MAX_MATCH).take_while(|(a, b)| a == b).count();
        if matched > longest {
            (best, longest) = (Some((next, matched)), matched);
            if matched == MAX_MATCH {
                break;
            }
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    const CPU: DraftCost = DraftCost {
        per_token: 0.25,
        tile: 4,
        undo_limit: usize::MAX,
        copy: 1.0,
    };
    const AUTO: Drafting = Drafting {
        n_max: 15,
        n_min: 0,
        p_min: 0.0,
        adaptive: true,
    };

    fn quotation(quoted: Token) -> Vec<Cell> {
        (0..60)
            .chain([99])
            .chain(0..quoted)
            .map(Cell::Token)
            .collect()
    }

    #[test]
    fn a_long_repeat_is_continued() {
        let draft = AUTO.draft(&quotation(20), Vec::new(), 15, &HitRate::default(), CPU);
        assert!(draft.len() >= 3);
        assert_eq!(draft, (20..).take(draft.len()).collect::<Vec<_>>());
    }

    #[test]
    fn a_chance_repeat_is_drafted_only_on_request() {
        let rate = HitRate::default();
        assert!(
            AUTO.draft(&quotation(2), Vec::new(), 4, &rate, CPU)
                .is_empty()
        );
        let eager = Drafting {
            adaptive: false,
            ..AUTO
        };
        assert_eq!(
            eager.draft(&quotation(2), Vec::new(), 4, &rate, CPU),
            [2, 3, 4, 5]
        );
    }

    #[test]
    fn cheaper_rows_buy_drafts_from_shorter_repeats_and_of_any_length() {
        let cheap = DraftCost {
            per_token: 0.17,
            tile: 1,
            ..CPU
        };
        let length = |cost| {
            let draft = AUTO.draft(&quotation(3), Vec::new(), 15, &HitRate::default(), cost);
            draft.len()
        };
        assert_eq!((length(CPU), length(cheap)), (0, 2));
    }

    #[test]
    fn a_costly_copy_keeps_drafts_within_what_the_model_can_undo() {
        let length = |undo_limit, copy| {
            let cost = DraftCost {
                per_token: 0.06,
                tile: 1,
                undo_limit,
                copy,
            };
            AUTO.draft(&quotation(20), Vec::new(), 15, &HitRate::default(), cost)
                .len()
        };
        assert!(length(0, 1.0) > 4);
        assert_eq!((length(4, 8.0), length(0, 8.0)), (4, 0));
    }

    #[test]
    fn a_draft_model_is_asked_while_it_is_cheap_and_right() {
        let mut rate = HitRate::default();
        (0..10).for_each(|_| rate.record(3, 3));
        assert_eq!(AUTO.model_draft_length(3, &rate, CPU.with_drafter(0.1)), 3);
        assert_eq!(AUTO.model_draft_length(3, &rate, CPU.with_drafter(0.8)), 0);
        (0..10).for_each(|_| rate.record(3, 0));
        assert_eq!(AUTO.model_draft_length(3, &rate, CPU.with_drafter(0.1)), 0);
    }

    #[test]
    fn misses_stop_the_drafts_for_a_while() {
        let mut rate = HitRate::default();
        let drafts = |rate: &HitRate| {
            !AUTO
                .draft(&quotation(8), Vec::new(), 15, rate, CPU)
                .is_empty()
        };
        assert!(drafts(&rate));
        (0..3).for_each(|_| rate.record(3, 0));
        assert!(!drafts(&rate));
        (0..30).for_each(|_| rate.record(0, 0));
        assert!(drafts(&rate));
    }
}
