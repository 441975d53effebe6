//! What the planner needs to know of an engine.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use engine::EngineError;

use super::usage::Usage;
use crate::ffi::ContextParams;
use crate::model::{Context, Model};

pub trait Workload {
    /// Fails if the model cannot do this work.
    fn context_params(&self, model: &Model, slots: usize) -> Result<ContextParams, EngineError>;

    /// Equal for all that can share an engine on one model. It starts with a word for the engine's kind.
    fn key(&self, model: &Model) -> String;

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
