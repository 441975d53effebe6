//! What the planner needs to know of an engine.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use engine::EngineError;

use super::usage::Usage;
use crate::{Context, Model, sys};

pub trait Workload {
    /// Fails if the model cannot do this work.
    fn context_params(
        &self,
        model: &Model,
        slots: usize,
    ) -> Result<sys::llama_context_params, EngineError>;

    fn adapters(&self) -> &[(PathBuf, f32)];

    /// The most that fit are taken.
    fn slots(&self) -> RangeInclusive<usize> {
        1..=1
    }

    /// The budget that is wanted for parked conversations. `None` if no state is ever copied.
    fn idle_cache_bytes(&self) -> Option<u64> {
        None
    }

    /// Adds what runs beside `context`, which is a dry run's.
    fn add_companions(
        &self,
        _context: &Context,
        _slots: usize,
        _usage: &mut Usage,
    ) -> Result<(), EngineError> {
        Ok(())
    }
}

/// A context whose params are settled.
pub struct OneContext<'a> {
    pub params: sys::llama_context_params,
    pub adapters: &'a [(PathBuf, f32)],
}

impl Workload for OneContext<'_> {
    fn context_params(
        &self,
        _: &Model,
        _: usize,
    ) -> Result<sys::llama_context_params, EngineError> {
        Ok(self.params)
    }

    fn adapters(&self) -> &[(PathBuf, f32)] {
        self.adapters
    }
}
