//! MTP and EAGLE-3: heads that guess from the target's hidden states, run by llama.cpp.
//!
//! A head's cache holds one unbroken run of positions. Where it has missed some, as after an
//! image or a loaded conversation, the run starts anew.

use std::ffi::c_void;

use engine::{EngineError, StatePart, Token};

use super::request::{DrafterKind, DrafterRequest, cannot_draft};
use crate::{Batch, Context, ContextShape, guarded, sys};

unsafe extern "C" {
    fn llama_plugin_head_new(
        target: *mut sys::llama_context,
        draft: *mut sys::llama_context,
        is_eagle3: bool,
        n_max: i32,
        p_min: f32,
    ) -> *mut c_void;
    fn llama_plugin_head_free(head: *mut c_void);
    fn llama_plugin_head_observe(head: *mut c_void, rows: sys::llama_batch) -> bool;
    fn llama_plugin_head_draft(
        head: *mut c_void,
        sequence: i32,
        last: Token,
        position: i32,
        draft: *mut Token,
        capacity: usize,
    ) -> usize;
    fn llama_plugin_head_accept(head: *mut c_void, sequence: i32, count: u16);
}

pub struct Head {
    raw: *mut c_void,
    context: Context,
    /// EAGLE-3 stores a token one position early, beside the hidden state before it.
    lag: usize,
    target_vocabulary: usize,
    /// Per slot, the positions last observed, while llama.cpp holds the hidden state of their end.
    observed: Vec<Option<std::ops::Range<usize>>>,
    /// Per slot. llama.cpp takes the verdict on a draft only once it has made one itself.
    has_drafted: Vec<bool>,
}

// SAFETY: like its contexts, a head may be used from any one thread at a time.
unsafe impl Send for Head {}

impl Head {
    pub fn new(
        context: Context,
        request: &DrafterRequest,
        target: &mut Context,
        shape: ContextShape,
    ) -> Result<Self, EngineError> {
        let is_eagle3 = request.kind == DrafterKind::Eagle3;
        let n_max = request.n_max.max(1) as i32;
        // SAFETY: the head owns one context, and is dropped before the other.
        let raw = unsafe {
            guarded!(llama_plugin_head_new(
                target.as_ptr(),
                context.as_ptr(),
                is_eagle3,
                n_max,
                request.p_min
            ))
        };
        Ok(Self {
            raw: raw.map_err(|cause| cannot_draft(&context.model, cause))?,
            context,
            lag: is_eagle3.into(),
            target_vocabulary: target.model.vocab.size(),
            observed: vec![None; shape.sequences],
            has_drafted: vec![false; shape.sequences],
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
        let succeeded = self.show(batch);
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
        // SAFETY: the context is alive.
        let memory = unsafe { sys::llama_get_memory(self.context.as_ptr()) };
        // SAFETY: the memory is that of a live context, and a bad sequence fails under the guard.
        let last = unsafe { guarded!(sys::llama_memory_seq_pos_max(memory, slot as i32)) };
        if !last.is_ok_and(|last| (last + 1) as usize + self.lag == position) {
            self.context.forget(slot);
        }
        if self.lag > 0 && position > 0 {
            let mut stand_in = Batch::default();
            stand_in.push(token, position - 1, slot, false);
            self.show(&stand_in);
        }
    }

    fn show(&mut self, batch: &Batch) -> bool {
        // SAFETY: the head is alive, and the batch's arrays outlive the call.
        (batch.with_raw(|rows| unsafe { guarded!(llama_plugin_head_observe(self.raw, rows)) }))
            .unwrap_or(false)
    }

    pub fn draft(&mut self, slot: usize, last: Token, position: usize, limit: usize) -> Vec<Token> {
        if !self.stands_at(slot, position) {
            return Vec::new();
        }
        let mut draft = vec![0; limit];
        // SAFETY: the head is alive, and `draft` has room for `limit` tokens.
        let count = unsafe {
            guarded!(llama_plugin_head_draft(
                self.raw,
                slot as i32,
                last,
                position as i32,
                draft.as_mut_ptr(),
                limit
            ))
        };
        // The drafted cells are computed again from the target's own hidden states.
        self.cut(slot, position);
        let count = count.unwrap_or(0);
        self.has_drafted[slot] |= count > 0;
        let drafted = draft.into_iter().take(count);
        drafted
            .take_while(|&token| (token as usize) < self.target_vocabulary)
            .collect()
    }

    pub fn accepted(&mut self, slot: usize, count: usize) {
        let (sequence, verdict) = (slot as i32, count as u16);
        let is_taken = self.has_drafted[slot]
            // SAFETY: the head is alive, and has drafted for this sequence.
            && unsafe { guarded!(llama_plugin_head_accept(self.raw, sequence, verdict)) }.is_ok();
        let observed = self.observed[slot].take().filter(|_| is_taken);
        self.observed[slot] = observed.map(|observed| observed.start..observed.start + count + 1);
    }

    pub fn erase(&mut self) {
        self.context.erase();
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

impl Drop for Head {
    fn drop(&mut self) {
        // SAFETY: this is the only owner.
        let _ = unsafe { guarded!(llama_plugin_head_free(self.raw)) };
    }
}
