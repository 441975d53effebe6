//! All that the scheduler needs of a model.

use std::sync::Arc;

use grammar::{NativeError, Token};

use crate::{Cell, EngineError, Health, HiddenWork, Media};

/// The weights, and a KV cache with one slot for each conversation that is decoded.
pub trait Model: Send {
    /// Appends the rows to their slots. `abort` is polled while they are computed.
    fn decode(
        &mut self,
        rows: &[Row],
        hidden: &mut HiddenWork,
        abort: &dyn Fn() -> bool,
    ) -> Result<Decoded, NativeError>;

    /// Appends the cells of encoded media to a slot.
    fn decode_media(
        &mut self,
        media: &dyn Media,
        slot: usize,
        position: usize,
        hidden: &mut HiddenWork,
    ) -> Result<(), EngineError>;

    /// Sets the strengths of its LoRA adapters for the decodes that follow. `None` for those that it
    /// was loaded with.
    fn scale_adapters(&mut self, _scales: Option<&[f32]>) -> Result<(), NativeError> {
        Ok(())
    }

    /// The logits of an output row of the last decode.
    fn logits(&mut self, row: usize) -> Result<&[f32], NativeError>;

    /// Drops a slot's cache from `position` on. False if the model cannot go back that far;
    /// it can always go back to 0.
    #[must_use]
    fn truncate(&mut self, slot: usize, position: usize) -> bool;

    /// The oldest position that every layer still holds.
    fn oldest_position(&self, slot: usize) -> Option<usize>;

    /// The bytes that [`Self::read_state`] would give.
    fn state_size(&self, slot: usize, part: StatePart) -> Result<usize, NativeError>;

    /// Whether the machine can spare this much memory now. Other engines may have taken the budgets.
    fn has_room_for(&self, bytes: usize) -> bool;

    fn read_state(&mut self, slot: usize, part: StatePart) -> Result<Vec<u8>, NativeError>;

    /// After an error, the slot must be emptied.
    fn write_state(
        &mut self,
        slot: usize,
        part: StatePart,
        state: &[u8],
    ) -> Result<(), NativeError>;

    /// Empties every slot, and zeroes the cache's memory.
    fn erase(&mut self);

    fn drafter(&mut self) -> Option<&mut dyn Drafter>;
}

/// What stays the same for as long as a [`Model`] lives.
#[derive(Debug, Clone)]
pub struct ModelInfo {
    pub slots: usize,
    /// The cells that one slot holds.
    pub context_size: usize,
    /// The most rows in one decode.
    pub batch_size: usize,
    /// The most rows with logits in one decode.
    pub output_rows: usize,
    pub memory: MemoryKind,
    /// How many tokens of recurrent state can be undone without a checkpoint.
    pub undo_limit: usize,
    /// What copying a slot's recurrent state costs, in decodes of one row.
    pub state_copy_cost: f32,
    pub is_on_cpu: bool,
    pub row_cost: RowCost,
    /// The budget for the caches of conversations that were evicted from their slot.
    pub idle_cache_bytes: usize,
    /// The budget for the checkpoints of all slots.
    pub checkpoint_bytes: usize,
    pub end_tokens: Vec<Token>,
    pub health: Arc<Health>,
}

/// How the time of a short decode grows with its rows.
#[derive(Debug, Clone, Copy)]
pub struct RowCost {
    /// What each row after the first adds, in decodes of one row.
    pub per_row: f32,
    /// Part of a tile of this many rows costs nearly as much as all of it.
    pub tile: usize,
}

impl RowCost {
    pub const GPU: Self = Self {
        per_row: 0.06,
        tile: 1,
    };
    pub const OWN_KERNELS: Self = Self {
        per_row: 0.17,
        tile: 1,
    };
    pub const GGML: Self = Self {
        per_row: 0.25,
        tile: 4,
    };
}

/// Picks the tokens of one reply.
pub trait Sampler: Send {
    /// Picks and accepts the next token. `None` if the grammar and the bans leave none.
    fn sample(&mut self, logits: &[f32]) -> Result<Option<Token>, EngineError>;

    /// The tokens that a grammar most likely forces next.
    fn forced_tokens(&self) -> Vec<Token>;
}

/// A second network that guesses the next tokens. Its cache follows that of its [`Model`].
///
/// The model checks every drafted token, so a failure here costs speed and never fails a turn.
pub trait Drafter {
    /// What drafting a token costs, in decode steps of the model.
    fn relative_cost(&self) -> f32;

    /// Reads a little more of a prompt that will be drafted from. True once nothing is left.
    fn prefill(&mut self, slot: usize, cells: &[Cell]) -> bool;

    /// Up to `limit` tokens that may follow `cells`, whose last is at `position` and not decoded.
    fn draft(&mut self, slot: usize, cells: &[Cell], position: usize, limit: usize) -> Vec<Token>;

    fn accepted(&mut self, slot: usize, count: usize);

    /// Empty if there is nothing to keep.
    fn read_state(&mut self, slot: usize) -> Vec<u8>;

    fn write_state(&mut self, slot: usize, state: &[u8]);
}

/// One token of a batch.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row {
    pub token: Token,
    pub position: usize,
    pub slot: usize,
    /// Whether its logits or its embedding are wanted.
    pub is_output: bool,
}

/// What a model remembers of a sequence, which decides how far it can be rolled back.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum MemoryKind {
    EveryToken,
    SlidingWindow(usize),
    Recurrent,
}

#[derive(Debug, PartialEq)]
pub enum Decoded {
    Done,
    /// Stopped early on request. None of the batch is in the cache, and recurrent state is lost.
    Aborted,
}

#[derive(Debug, Clone, Copy)]
pub enum StatePart {
    Whole,
    /// Only what cannot be rolled back: recurrent state and sliding windows.
    Volatile,
}
