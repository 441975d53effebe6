//! MTP and EAGLE-3: heads that guess from the target's hidden states, run by llama.cpp.
//!
//! A head's cache holds one unbroken run of positions. Where it has missed some, as after an
//! image or a loaded conversation, the run starts anew.

use engine::{EngineError, StatePart, Token};

use super::request::{DrafterKind, DrafterRequest, cannot_draft};
use crate::ffi::{Batch, RawHead};
use crate::model::{Context, ContextShape};

pub struct Head {
    raw: RawHead,
    context: Context,
    /// EAGLE-3 stores a token one position early, beside the hidden state before it.
    lag: usize,
    target_vocabulary: usize,
    /// Per slot, the positions last observed, while llama.cpp holds the hidden state of their end.
    observed: Vec<Option<std::ops::Range<usize>>>,
}

impl Head {
    pub fn new(
        mut context: Context,
        request: &DrafterRequest,
        target: &mut Context,
        shape: ContextShape,
    ) -> Result<Self, EngineError> {
        let is_eagle3 = request.kind == DrafterKind::Eagle3;
        let raw = RawHead::new(
            &mut target.raw,
            &mut context.raw,
            is_eagle3,
            request.n_max.max(1),
            request.p_min,
        );
        Ok(Self {
            raw: raw.map_err(|cause| cannot_draft(&context.model, cause))?,
            context,
            lag: is_eagle3.into(),
            target_vocabulary: target.model.vocab.size(),
            observed: vec![None; shape.sequences],
        })
    }

    pub fn observe(&mut self, batch: &Batch) {
        let mut runs = Vec::new();
        let mut row = 0;
        for run in batch.sequences.chunk_by(|a, b| a == b) {
            let (slot, start) = (run[0] as usize, batch.positions[row] as usize);
            if !self.stands_at(slot, start) {
                self.resume(slot, start, batch.tokens[row]);
            }
            runs.push((slot, start..start + run.len()));
            row += run.len();
        }
        let succeeded = self.raw.observe(batch);
        for (slot, positions) in runs {
            self.observed[slot] = Some(positions);
            if !succeeded {
                tracing::warn!("the draft head failed, and starts anew");
                self.forget_from(slot, 0);
            }
        }
    }

    fn stands_at(&self, slot: usize, position: usize) -> bool {
        (self.observed[slot].as_ref()).is_some_and(|observed| observed.end == position)
    }

    /// Goes on from a position whose previous hidden state is gone. One cell gets a stand-in.
    fn resume(&mut self, slot: usize, position: usize, token: Token) {
        self.cut(slot, position);
        if !self
            .context
            .raw
            .next_position(slot)
            .is_ok_and(|next| next + self.lag == position)
        {
            self.context.forget(slot);
        }
        if self.lag > 0 && position > 0 {
            let mut stand_in = Batch::default();
            stand_in.push(token, position - 1, slot, false);
            self.raw.observe(&stand_in);
        }
    }

    pub fn draft(&mut self, slot: usize, last: Token, position: usize, limit: usize) -> Vec<Token> {
        if !self.stands_at(slot, position) {
            return Vec::new();
        }
        let draft = self.raw.draft(slot, last, position, limit);
        // The drafted cells are computed again from the target's own hidden states.
        self.cut(slot, position);
        draft
            .into_iter()
            .take_while(|&token| (token as usize) < self.target_vocabulary)
            .collect()
    }

    pub fn accepted(&mut self, slot: usize, count: usize) {
        let is_taken = self.raw.accept(slot, count);
        let observed = self.observed[slot].take().filter(|_| is_taken);
        self.observed[slot] = observed.map(|observed| observed.start..observed.start + count + 1);
    }

    pub fn erase(&mut self) {
        self.context.raw.erase();
        self.observed.fill(None);
    }

    pub fn forget_from(&mut self, slot: usize, position: usize) {
        if !self.stands_at(slot, position) {
            self.observed[slot] = None;
        }
        self.cut(slot, position);
    }

    fn cut(&mut self, slot: usize, position: usize) {
        if !self
            .context
            .forget_from(slot, position.saturating_sub(self.lag))
        {
            self.context.forget(slot);
        }
    }

    pub fn read_state(&mut self, slot: usize) -> Vec<u8> {
        self.context
            .read_state(slot, StatePart::Whole)
            .unwrap_or_default()
    }

    pub fn write_state(&mut self, slot: usize, state: &[u8]) {
        self.forget_from(slot, 0);
        if !state.is_empty()
            && self
                .context
                .write_state(slot, StatePart::Whole, state)
                .is_err()
        {
            self.context.forget(slot);
        }
    }
}
