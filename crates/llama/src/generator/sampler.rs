//! Picks tokens with llama.cpp's sampler chain, under a grammar if there is one.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;

use engine::{Cell, EngineError, NativeError, Token};
use grammar::{Constraint, Grammar};

use super::Sampling;
use super::chain::{Windows, chain_for};
use crate::ffi::{Candidate, Chain};
use crate::model::Model;

/// Beyond this, picking candidates first saves nothing.
const MAX_PRESELECTED: usize = 1024;

pub struct Sampler {
    chain: Chain,
    constraint: Option<RefCell<Constraint>>,
    biases: Vec<(Token, f32)>,
    /// The tokens that the penalties change.
    recent: VecDeque<Token>,
    penalty_window: usize,
    /// How many tokens survive the first filter, if the chain starts with one.
    survivors: Option<usize>,
    candidates: Vec<Candidate>,
    /// After the chain, which holds the weights: their RPC servers must answer until they are freed.
    model: Arc<Model>,
}

impl Sampler {
    /// `max_length` bounds the prompt and the reply together.
    pub fn new(
        model: &Arc<Model>,
        sampling: &Sampling,
        grammar: Option<&Grammar>,
        prompt: &[Cell],
        max_length: usize,
    ) -> Result<Self, EngineError> {
        let window = |is_on: bool, setting: i32| {
            if is_on {
                usize::try_from(setting).map_or(max_length, |size| size.min(max_length))
            } else {
                0
            }
        };
        let penalizes = sampling.repeat_penalty != 1.0
            || sampling.presence_penalty != 0.0
            || sampling.frequency_penalty != 0.0;
        let windows = Windows {
            penalties: window(penalizes, sampling.repeat_last_n),
            dry: window(sampling.dry_multiplier > 0.0, sampling.dry_penalty_last_n),
        };
        let survivors = match sampling {
            _ if windows.dry > 0 => None,
            Sampling {
                temperature: 0.0, ..
            } => Some(1),
            Sampling {
                mirostat: 0,
                top_k: 1..,
                ..
            } => Some(sampling.top_k as usize),
            _ => None,
        };
        let vocab = &model.vocab;
        let constraint = grammar.map(|grammar| Constraint::new(vocab.for_grammars()?, grammar));
        let mut sampler = Self {
            chain: chain_for(sampling, vocab, windows)?,
            constraint: constraint.transpose()?.map(RefCell::new),
            biases: sampling.biases(vocab)?,
            recent: VecDeque::new(),
            penalty_window: windows.penalties,
            survivors: survivors.filter(|count| count + windows.penalties <= MAX_PRESELECTED),
            candidates: Vec::new(),
            model: model.clone(),
        };
        let seen = prompt
            .len()
            .saturating_sub(windows.penalties.max(windows.dry));
        for token in prompt[seen..].iter().filter_map(|cell| cell.token()) {
            sampler.remember(token)?;
        }
        Ok(sampler)
    }

    fn remember(&mut self, token: Token) -> Result<(), NativeError> {
        self.recent.push_back(token);
        if self.recent.len() > self.penalty_window {
            self.recent.pop_front();
        }
        self.chain.accept(token)
    }

    fn select_all(&mut self, logits: &[f32]) {
        self.candidates.clear();
        let all = logits.iter().enumerate();
        self.candidates
            .extend(all.map(|(id, &logit)| candidate(id as Token, logit)));
    }

    /// The best `count` tokens and the penalized ones: no other can survive the first filter.
    fn preselect(&mut self, logits: &[f32], count: usize) {
        const BLOCK: usize = 32;
        let best = &mut self.candidates;
        let keep_best = |best: &mut Vec<Candidate>| {
            best.select_nth_unstable_by(count - 1, |a, b| {
                b.logit.total_cmp(&a.logit).then(a.id.cmp(&b.id))
            });
            best.truncate(count);
            best[count - 1].logit
        };
        best.clear();
        let mut floor = f32::NEG_INFINITY;
        for (block, logits) in logits.chunks(BLOCK).enumerate() {
            if logits
                .iter()
                .fold(false, |any, &logit| any | (logit > floor))
            {
                let above = logits
                    .iter()
                    .zip(block * BLOCK..)
                    .filter(|(logit, _)| **logit > floor);
                best.extend(above.map(|(&logit, id)| candidate(id as Token, logit)));
                if best.len() >= 2 * count {
                    floor = keep_best(best);
                }
            }
        }
        best.extend(
            self.recent
                .iter()
                .map(|&id| candidate(id, logits[id as usize])),
        );
        best.sort_unstable_by_key(|candidate| candidate.id);
        best.dedup_by_key(|candidate| candidate.id);
    }

    fn pick(&mut self, logits: &[f32]) -> Result<Option<Token>, NativeError> {
        match self.survivors {
            Some(count) => self.preselect(logits, count + self.recent.len()),
            None => self.select_all(logits),
        }
        self.candidates
            .retain(|candidate| candidate.logit > f32::NEG_INFINITY);
        if self.candidates.is_empty() {
            return Ok(None);
        }
        self.chain.pick(&mut self.candidates)
    }
}

impl engine::Sampler for Sampler {
    fn sample(&mut self, logits: &[f32]) -> Result<Option<Token>, EngineError> {
        let mut logits = Cow::Borrowed(logits);
        for &(token, amount) in &self.biases {
            if let Some(logit) = logits.to_mut().get_mut(token as usize) {
                *logit += amount;
            }
        }
        let mut token = self.pick(&logits)?;
        // The free choice is nearly always allowed, and checking it costs less than a mask.
        if let (Some(constraint), Some(free)) = (&mut self.constraint, token)
            && !constraint.get_mut().allows(free)?
        {
            if constraint.get_mut().ends_instead_of(free)? {
                return Ok(None);
            }
            constraint.get_mut().mask(logits.to_mut())?;
            token = self.pick(&logits)?;
        }
        if let Some(token) = token.filter(|&token| !self.model.vocab.ends_generation(token)) {
            self.remember(token)?;
            if let Some(constraint) = &mut self.constraint {
                constraint.get_mut().accept(token)?;
            }
        }
        Ok(token)
    }

    fn forced_tokens(&self) -> Vec<Token> {
        let text = self
            .constraint
            .as_ref()
            .map(|it| it.borrow_mut().forced_text());
        self.model
            .vocab
            .tokenize_continuation(&text.unwrap_or_default())
    }
}

fn candidate(id: Token, logit: f32) -> Candidate {
    Candidate { id, logit, p: 0.0 }
}
