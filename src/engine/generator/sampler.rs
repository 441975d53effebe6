//! Picks tokens with llama.cpp's sampler chain, under a grammar if there is one.

use std::collections::VecDeque;
use std::ffi::CString;
use std::hash::BuildHasher;
use std::sync::Arc;

use super::sampling::{BiasedToken, Sampling};
use crate::engine::EngineError;
use crate::engine::grammar::TokenTexts;
use crate::engine::native::{Model, NativeError, Token, Vocab, guarded, sys};
use grammar::{Constraint, Grammar};

/// Beyond this, picking candidates first saves nothing.
const MOST_PRESELECTED: usize = 1024;
const MIROSTAT_SAMPLE_SIZE: i32 = 100;

struct Chain(*mut sys::llama_sampler);

// SAFETY: a sampler may be used from any one thread at a time.
unsafe impl Send for Chain {}

impl Drop for Chain {
    fn drop(&mut self) {
        let _ = unsafe { guarded!(sys::llama_sampler_free(self.0)) };
    }
}

pub struct Sampler {
    chain: Chain,
    constraint: Option<Constraint<TokenTexts>>,
    biases: Vec<(Token, f32)>,
    /// The tokens that the penalties change.
    recent: VecDeque<Token>,
    penalty_window: usize,
    /// How many tokens survive the first filter, if the chain starts with one.
    survivors: Option<usize>,
    logits: Vec<f32>,
    candidates: Vec<sys::llama_token_data>,
    /// Last, because the chain and the constraint point into it.
    model: Arc<Model>,
}

impl Sampling {
    fn biases(&self, vocab: &Vocab) -> Result<Vec<(Token, f32)>, EngineError> {
        let mut biases = Vec::new();
        for (token, amount) in self.logit_bias.entries() {
            let tokens = match token {
                BiasedToken::Id(id) => vec![vocab.check(id)?],
                BiasedToken::Text(text) => vocab.tokenize_marked(&text, &[])?,
            };
            biases.extend(tokens.into_iter().map(|token| (token, amount)));
        }
        let ends = if self.ignore_eos {
            vocab.end_tokens()
        } else {
            &[]
        };
        let banned = ends.iter().chain(vocab.suppressed_tokens());
        biases.extend(banned.map(|&token| (token, f32::NEG_INFINITY)));
        Ok(biases)
    }

    fn fixed_seed(&self) -> Option<u64> {
        let seed = (self.seed.as_u64()).or(self.seed.as_f64().map(|seed| seed as u64));
        seed.filter(|&seed| seed != 0)
    }

    /// With `seed`, unless one is set.
    pub(crate) fn seeded(&self, seed: u64) -> Self {
        Self {
            seed: self.fixed_seed().unwrap_or(seed).into(),
            ..self.clone()
        }
    }

    fn seed(&self) -> u32 {
        let seed =
            (self.fixed_seed()).unwrap_or_else(|| std::hash::RandomState::new().hash_one(()));
        // llama.cpp reads the largest value as "random".
        (seed % u64::from(u32::MAX)) as u32
    }

    fn chain(&self, vocab: &Vocab, windows: Windows) -> Result<Chain, NativeError> {
        let (size, seed) = (vocab.size() as i32, self.seed());
        let (tau, eta) = (self.mirostat_tau as f32, self.mirostat_eta as f32);
        let temperature = self.temperature as f32;
        let breakers = self.dry_sequence_breakers.iter();
        let breakers: Vec<_> = breakers
            .filter_map(|text| CString::new(text.as_str()).ok())
            .collect();
        let mut breakers: Vec<_> = breakers.iter().map(|text| text.as_ptr()).collect();
        unsafe {
            let params = sys::llama_sampler_chain_params { no_perf: true };
            let chain = Chain(guarded!(sys::llama_sampler_chain_init(params))?);
            let add = |sampler| sys::llama_sampler_chain_add(chain.0, sampler);
            if windows.penalties > 0 {
                add(guarded!(sys::llama_sampler_init_penalties(
                    size,
                    windows.penalties as i32,
                    self.repeat_penalty as f32,
                    self.frequency_penalty as f32,
                    self.presence_penalty as f32,
                ))?);
            }
            if windows.dry > 0 {
                add(guarded!(sys::llama_sampler_init_dry(
                    vocab.as_ptr(),
                    self.dry_multiplier as f32,
                    self.dry_base as f32,
                    self.dry_allowed_length as i32,
                    windows.dry as i32,
                    breakers.as_mut_ptr(),
                    breakers.len(),
                ))?);
            }
            if temperature < f32::EPSILON {
                add(sys::llama_sampler_init_greedy());
            } else if self.mirostat > 0 {
                add(sys::llama_sampler_init_temp(temperature));
                add(match self.mirostat {
                    1 => {
                        sys::llama_sampler_init_mirostat(size, seed, tau, eta, MIROSTAT_SAMPLE_SIZE)
                    }
                    _ => sys::llama_sampler_init_mirostat_v2(seed, tau, eta),
                });
            } else {
                let (chance, threshold) = (self.xtc_probability as f32, self.xtc_threshold as f32);
                add(sys::llama_sampler_init_top_k(self.top_k as i32));
                add(sys::llama_sampler_init_typical(self.typical_p as f32, 1));
                add(sys::llama_sampler_init_top_p(self.top_p as f32, 1));
                add(sys::llama_sampler_init_min_p(self.min_p as f32, 1));
                add(sys::llama_sampler_init_xtc(chance, threshold, 1, seed));
                add(sys::llama_sampler_init_temp(temperature));
                add(sys::llama_sampler_init_dist(seed));
            }
            Ok(chain)
        }
    }
}

/// The recent tokens that each penalty looks at; 0 if it is off.
#[derive(Clone, Copy)]
struct Windows {
    penalties: usize,
    dry: usize,
}

impl Sampler {
    /// `most_tokens` bounds the prompt and the reply together.
    pub fn new(
        model: &Arc<Model>,
        sampling: &Sampling,
        grammar: Option<&Grammar>,
        prompt: &[Token],
        most_tokens: usize,
    ) -> Result<Self, EngineError> {
        let window = |is_on: bool, setting: i32| match is_on {
            true => usize::try_from(setting).map_or(most_tokens, |size| size.min(most_tokens)),
            false => 0,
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
        // SAFETY: the sampler keeps the model alive.
        let constraint = grammar
            .map(|grammar| Constraint::new(unsafe { TokenTexts::new(vocab.as_ptr()) }, grammar));
        let mut sampler = Self {
            chain: sampling.chain(vocab, windows)?,
            constraint: constraint.transpose()?,
            biases: sampling.biases(vocab)?,
            recent: VecDeque::new(),
            penalty_window: windows.penalties,
            survivors: survivors.filter(|count| count + windows.penalties <= MOST_PRESELECTED),
            logits: Vec::new(),
            candidates: Vec::new(),
            model: model.clone(),
        };
        let seen = prompt
            .len()
            .saturating_sub(windows.penalties.max(windows.dry));
        for &token in prompt[seen..].iter().filter(|&&token| token >= 0) {
            sampler.remember(token)?;
        }
        Ok(sampler)
    }

    /// Picks and accepts the next token. `None` if the grammar and the bans leave none.
    pub fn sample(&mut self, logits: &[f32]) -> Result<Option<Token>, EngineError> {
        logits.clone_into(&mut self.logits);
        for &(token, amount) in &self.biases {
            if let Some(logit) = self.logits.get_mut(token as usize) {
                *logit += amount;
            }
        }
        match self.survivors {
            Some(count) => self.preselect(count + self.recent.len()),
            None => self.select_all(),
        }
        let mut token = self.pick()?;
        // Masking the whole vocabulary is slow, and the free choice is nearly always allowed.
        if let (Some(constraint), Some(free)) = (&mut self.constraint, token)
            && !constraint.allows(free)?
        {
            self.select_all();
            if let Some(constraint) = &mut self.constraint {
                constraint.mask(self.candidates.iter_mut().map(|it| (it.id, &mut it.logit)))?;
            }
            token = self.pick()?;
        }
        if let Some(token) = token.filter(|&token| !self.model.vocab.ends_generation(token)) {
            self.remember(token)?;
            if let Some(constraint) = &mut self.constraint {
                constraint.accept(token)?;
            }
        }
        Ok(token)
    }

    /// The text that the grammar leaves no choice about.
    pub fn forced_text(&self) -> String {
        self.constraint
            .as_ref()
            .map(Constraint::forced_text)
            .unwrap_or_default()
    }

    fn remember(&mut self, token: Token) -> Result<(), NativeError> {
        self.recent.push_back(token);
        if self.recent.len() > self.penalty_window {
            self.recent.pop_front();
        }
        unsafe { guarded!(sys::llama_sampler_accept(self.chain.0, token)) }
    }

    fn select_all(&mut self) {
        self.candidates.clear();
        let all = self.logits.iter().enumerate();
        self.candidates
            .extend(all.map(|(id, &logit)| candidate(id as Token, logit)));
    }

    /// The best `count` tokens and the penalized ones: no other can survive the first filter.
    fn preselect(&mut self, count: usize) {
        const BLOCK: usize = 32;
        let best = &mut self.candidates;
        let keep_best = |best: &mut Vec<sys::llama_token_data>| {
            best.select_nth_unstable_by(count - 1, |a, b| {
                b.logit.total_cmp(&a.logit).then(a.id.cmp(&b.id))
            });
            best.truncate(count);
            best[count - 1].logit
        };
        best.clear();
        let mut floor = f32::NEG_INFINITY;
        for (block, logits) in self.logits.chunks(BLOCK).enumerate() {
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
                .map(|&id| candidate(id, self.logits[id as usize])),
        );
        best.sort_unstable_by_key(|candidate| candidate.id);
        best.dedup_by_key(|candidate| candidate.id);
    }

    fn pick(&mut self) -> Result<Option<Token>, NativeError> {
        self.candidates
            .retain(|candidate| candidate.logit > f32::NEG_INFINITY);
        if self.candidates.is_empty() {
            return Ok(None);
        }
        let mut array = sys::llama_token_data_array {
            data: self.candidates.as_mut_ptr(),
            size: self.candidates.len(),
            selected: -1,
            sorted: false,
        };
        unsafe { guarded!(sys::llama_sampler_apply(self.chain.0, &raw mut array)) }?;
        let selected = usize::try_from(array.selected)
            .ok()
            .filter(|&index| index < array.size);
        // SAFETY: the array holds `size` entries, in our buffer or in the sampler's.
        Ok(selected.map(|index| unsafe { (*array.data.add(index)).id }))
    }
}

fn candidate(id: Token, logit: f32) -> sys::llama_token_data {
    sys::llama_token_data { id, logit, p: 0.0 }
}
