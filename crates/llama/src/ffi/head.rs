//! llama.cpp's MTP and EAGLE-3 drafting, through `shims/speculative.cpp`.

use std::ffi::c_void;
use std::sync::Arc;

use engine::{NativeError, Token};

use super::context_handle::ContextHandle;
use super::owned::Owned;
use super::{Batch, RawContext, guarded, sys};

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

pub struct RawHead {
    raw: Owned<c_void>,
    _contexts: [Arc<ContextHandle>; 2],
    /// Per sequence. llama.cpp takes the verdict on a draft only once it has made one itself.
    has_drafted: Vec<bool>,
}

// SAFETY: like its contexts, a head may be used from any one thread at a time.
unsafe impl Send for RawHead {}

impl RawHead {
    /// It reads `target` and decodes on `draft`, so all three must stay on one thread.
    pub fn new(
        target: &mut RawContext,
        draft: &mut RawContext,
        is_eagle3: bool,
        n_max: usize,
        p_min: f32,
    ) -> Result<Self, NativeError> {
        // SAFETY: the head keeps both contexts alive.
        let new = || unsafe {
            guarded!(llama_plugin_head_new(
                target.as_ptr(),
                draft.as_ptr(),
                is_eagle3,
                n_max as i32,
                p_min
            ))
        };
        Ok(Self {
            raw: Owned::new(new, llama_plugin_head_free)?,
            _contexts: [target.handle.clone(), draft.handle.clone()],
            has_drafted: vec![false; draft.sequence_limit()],
        })
    }

    /// Shows it the rows that the target has just decoded. False if that failed.
    pub fn observe(&mut self, batch: &Batch) -> bool {
        let head = self.raw.as_ptr();
        // SAFETY: the head is alive, and the batch's arrays outlive the call.
        (batch.with_raw(|rows| unsafe { guarded!(llama_plugin_head_observe(head, rows)) }))
            .unwrap_or(false)
    }

    /// Up to `limit` tokens after `last`, which is at `position`.
    pub fn draft(
        &mut self,
        sequence: usize,
        last: Token,
        position: usize,
        limit: usize,
    ) -> Vec<Token> {
        let (has_drafted, mut draft) = (&mut self.has_drafted[sequence], vec![0; limit]);
        // SAFETY: the head is alive and has this sequence, and `draft` has room for `limit` tokens.
        let count = unsafe {
            guarded!(llama_plugin_head_draft(
                self.raw.as_ptr(),
                sequence as i32,
                last,
                position as i32,
                draft.as_mut_ptr(),
                limit
            ))
        };
        draft.truncate(count.unwrap_or(0));
        *has_drafted |= !draft.is_empty();
        draft
    }

    /// False if it did not take the verdict.
    pub fn accept(&mut self, sequence: usize, count: usize) -> bool {
        let head = self.raw.as_ptr();
        self.has_drafted[sequence]
            // SAFETY: the head is alive, and has drafted for this sequence.
            && unsafe { guarded!(llama_plugin_head_accept(head, sequence as i32, count as u16)) }.is_ok()
    }
}
