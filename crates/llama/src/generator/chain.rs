//! llama.cpp's chain of samplers: penalties, filters and the random choice.

use std::ffi::CString;

use engine::{NativeError, Token};

use super::Sampling;
use crate::{Vocab, guarded, sys};

const MIROSTAT_SAMPLE_SIZE: i32 = 100;

pub struct Chain(*mut sys::llama_sampler);

// SAFETY: a sampler may be used from any one thread at a time.
unsafe impl Send for Chain {}

impl Drop for Chain {
    fn drop(&mut self) {
        // SAFETY: this is the only owner.
        let _ = unsafe { guarded!(sys::llama_sampler_free(self.0)) };
    }
}

impl Chain {
    pub fn new(sampling: &Sampling, vocab: &Vocab, windows: Windows) -> Result<Self, NativeError> {
        let (size, seed) = (vocab.size() as i32, sampling.seed());
        let (tau, eta) = (sampling.mirostat_tau as f32, sampling.mirostat_eta as f32);
        let temperature = sampling.temperature as f32;
        let breakers = sampling.dry_sequence_breakers.iter();
        let breakers: Vec<_> = breakers
            .filter_map(|text| CString::new(text.as_str()).ok())
            .collect();
        let mut breakers: Vec<_> = breakers.iter().map(|text| text.as_ptr()).collect();
        // SAFETY: the chain takes over each sampler, DRY copies its breakers, and the
        // caller keeps the vocabulary alive.
        unsafe {
            let params = sys::llama_sampler_chain_params { no_perf: true };
            let chain = Chain(guarded!(sys::llama_sampler_chain_init(params))?);
            let add = |sampler| sys::llama_sampler_chain_add(chain.0, sampler);
            if windows.penalties > 0 {
                add(guarded!(sys::llama_sampler_init_penalties(
                    size,
                    windows.penalties as i32,
                    sampling.repeat_penalty as f32,
                    sampling.frequency_penalty as f32,
                    sampling.presence_penalty as f32,
                ))?);
            }
            if windows.dry > 0 {
                add(guarded!(sys::llama_sampler_init_dry(
                    vocab.as_ptr(),
                    sampling.dry_multiplier as f32,
                    sampling.dry_base as f32,
                    sampling.dry_allowed_length as i32,
                    windows.dry as i32,
                    breakers.as_mut_ptr(),
                    breakers.len(),
                ))?);
            }
            if temperature < f32::EPSILON {
                add(sys::llama_sampler_init_greedy());
            } else if sampling.mirostat > 0 {
                add(sys::llama_sampler_init_temp(temperature));
                add(match sampling.mirostat {
                    1 => {
                        sys::llama_sampler_init_mirostat(size, seed, tau, eta, MIROSTAT_SAMPLE_SIZE)
                    }
                    _ => sys::llama_sampler_init_mirostat_v2(seed, tau, eta),
                });
            } else {
                let (chance, threshold) = (
                    sampling.xtc_probability as f32,
                    sampling.xtc_threshold as f32,
                );
                add(sys::llama_sampler_init_top_k(sampling.top_k as i32));
                add(sys::llama_sampler_init_typical(
                    sampling.typical_p as f32,
                    1,
                ));
                add(sys::llama_sampler_init_top_p(sampling.top_p as f32, 1));
                add(sys::llama_sampler_init_min_p(sampling.min_p as f32, 1));
                add(sys::llama_sampler_init_xtc(chance, threshold, 1, seed));
                add(sys::llama_sampler_init_temp(temperature));
                add(sys::llama_sampler_init_dist(seed));
            }
            Ok(chain)
        }
    }

    pub fn accept(&mut self, token: Token) -> Result<(), NativeError> {
        // SAFETY: the chain is borrowed.
        unsafe { guarded!(sys::llama_sampler_accept(self.0, token)) }
    }

    pub fn pick(
        &mut self,
        candidates: &mut [sys::llama_token_data],
    ) -> Result<Option<Token>, NativeError> {
        let mut array = sys::llama_token_data_array {
            data: candidates.as_mut_ptr(),
            size: candidates.len(),
            selected: -1,
            sorted: false,
        };
        // SAFETY: the array describes `candidates`, which outlive the call.
        unsafe { guarded!(sys::llama_sampler_apply(self.0, &raw mut array)) }?;
        let selected = usize::try_from(array.selected)
            .ok()
            .filter(|&index| index < array.size);
        // SAFETY: the array holds `size` entries, in our buffer or in the sampler's.
        Ok(selected.map(|index| unsafe { (*array.data.add(index)).id }))
    }
}

/// The recent tokens that each penalty looks at; 0 if it is off.
#[derive(Clone, Copy)]
pub struct Windows {
    pub penalties: usize,
    pub dry: usize,
}
