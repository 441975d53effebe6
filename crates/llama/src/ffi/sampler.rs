//! llama.cpp's chain of samplers: penalties, filters and the random choice.

use std::ffi::CString;

use engine::{NativeError, Token};

use super::owned::Owned;
use super::{RawVocab, guarded, sys};

const MIROSTAT_SAMPLE_SIZE: i32 = 100;

/// A token's `id` and `logit`. The chain fills in `p`.
pub type Candidate = sys::llama_token_data;

pub enum Stage<'a> {
    Penalties {
        window: usize,
        repeat: f32,
        frequency: f32,
        presence: f32,
    },
    Dry {
        window: usize,
        multiplier: f32,
        base: f32,
        allowed_length: u32,
        breakers: &'a [String],
    },
    TopK(u32),
    Typical(f32),
    TopP(f32),
    MinP(f32),
    Xtc {
        chance: f32,
        threshold: f32,
    },
    Temperature(f32),
    Mirostat {
        version: u8,
        tau: f32,
        eta: f32,
    },
    Random,
    Greedy,
}

pub struct Chain {
    raw: Owned<sys::llama_sampler>,
    vocab: RawVocab,
}

// SAFETY: a sampler may be used from any one thread at a time.
unsafe impl Send for Chain {}

impl Chain {
    pub fn new(vocab: &RawVocab, stages: &[Stage], seed: u32) -> Result<Self, NativeError> {
        let params = sys::llama_sampler_chain_params { no_perf: true };
        // SAFETY: the call has no preconditions.
        let new = || unsafe { guarded!(sys::llama_sampler_chain_init(params)) };
        let chain = Self {
            raw: Owned::new(new, sys::llama_sampler_free)?,
            vocab: vocab.clone(),
        };
        for stage in stages {
            let sampler = chain.sampler_for(stage, seed)?;
            // SAFETY: the chain takes the new sampler over.
            unsafe { sys::llama_sampler_chain_add(chain.raw.as_ptr(), sampler) };
        }
        Ok(chain)
    }

    fn sampler_for(
        &self,
        stage: &Stage,
        seed: u32,
    ) -> Result<*mut sys::llama_sampler, NativeError> {
        let size = self.vocab.size() as i32;
        // SAFETY: DRY copies its breakers, and the chain keeps the vocabulary alive.
        unsafe {
            Ok(match *stage {
                Stage::Penalties {
                    window,
                    repeat,
                    frequency,
                    presence,
                } => guarded!(sys::llama_sampler_init_penalties(
                    size,
                    window as i32,
                    repeat,
                    frequency,
                    presence
                ))?,
                Stage::Dry {
                    window,
                    multiplier,
                    base,
                    allowed_length,
                    breakers,
                } => {
                    let breakers = breakers.iter().map(|text| CString::new(text.as_str()));
                    let breakers: Vec<_> = breakers.flatten().collect();
                    let mut breakers: Vec<_> = breakers.iter().map(|text| text.as_ptr()).collect();
                    guarded!(sys::llama_sampler_init_dry(
                        self.vocab.as_ptr(),
                        multiplier,
                        base,
                        allowed_length as i32,
                        window as i32,
                        breakers.as_mut_ptr(),
                        breakers.len(),
                    ))?
                }
                Stage::TopK(count) => sys::llama_sampler_init_top_k(count as i32),
                Stage::Typical(p) => sys::llama_sampler_init_typical(p, 1),
                Stage::TopP(p) => sys::llama_sampler_init_top_p(p, 1),
                Stage::MinP(p) => sys::llama_sampler_init_min_p(p, 1),
                Stage::Xtc { chance, threshold } => {
                    sys::llama_sampler_init_xtc(chance, threshold, 1, seed)
                }
                Stage::Temperature(temperature) => sys::llama_sampler_init_temp(temperature),
                Stage::Mirostat {
                    version: 1,
                    tau,
                    eta,
                } => sys::llama_sampler_init_mirostat(size, seed, tau, eta, MIROSTAT_SAMPLE_SIZE),
                Stage::Mirostat { tau, eta, .. } => {
                    sys::llama_sampler_init_mirostat_v2(seed, tau, eta)
                }
                Stage::Random => sys::llama_sampler_init_dist(seed),
                Stage::Greedy => sys::llama_sampler_init_greedy(),
            })
        }
    }

    pub fn accept(&mut self, token: Token) -> Result<(), NativeError> {
        // SAFETY: the chain is borrowed.
        unsafe { guarded!(sys::llama_sampler_accept(self.raw.as_ptr(), token)) }
    }

    pub fn pick(&mut self, candidates: &mut [Candidate]) -> Result<Option<Token>, NativeError> {
        let mut array = sys::llama_token_data_array {
            data: candidates.as_mut_ptr(),
            size: candidates.len(),
            selected: -1,
            sorted: false,
        };
        // SAFETY: the array describes `candidates`, which outlive the call.
        unsafe { guarded!(sys::llama_sampler_apply(self.raw.as_ptr(), &raw mut array)) }?;
        let selected = usize::try_from(array.selected)
            .ok()
            .filter(|&index| index < array.size);
        // SAFETY: the array holds `size` entries, in our buffer or in the sampler's.
        Ok(selected.map(|index| unsafe { (*array.data.add(index)).id }))
    }
}
