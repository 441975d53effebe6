//! A run of cells that come from the projector and not from tokens.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::mtmd::{Mtmd, Piece};
use crate::engine::EngineError;
use crate::engine::graph::GraphWatcher;
use crate::engine::native::{Context, guarded, sys, with_logged_cause};

/// mtmd does not tell the size of a preprocessed piece. This is that of 896 by 896 pixels.
const PREPROCESSED_BYTES: usize = 10 << 20;

struct Content {
    piece: Piece,
    embeddings: Option<Vec<f32>>,
}

pub struct MediaChunk {
    content: Mutex<Content>,
    is_encoded: AtomicBool,
    cells: usize,
    positions: usize,
    id: u64,
    mtmd: Arc<Mtmd>,
}

impl MediaChunk {
    pub(super) fn new(mtmd: &Arc<Mtmd>, piece: Piece, media_id: &str, index: usize) -> Self {
        let digest = Sha256::digest(format!("{} {media_id} {index}", mtmd.file_key));
        let id = (digest.iter().take(8)).fold(0, |id, &byte| id << 8 | u64::from(byte));
        Self {
            cells: piece.cells,
            positions: piece.positions,
            // The top bit keeps it apart from every token.
            id: id | 1 << 63,
            content: Mutex::new(Content {
                piece,
                embeddings: None,
            }),
            is_encoded: AtomicBool::new(false),
            mtmd: mtmd.clone(),
        }
    }

    pub fn cells(&self) -> usize {
        self.cells
    }

    /// Fewer than the cells, on models that place an image's cells in two dimensions.
    pub fn positions(&self) -> usize {
        self.positions
    }

    /// Equal for equal content under the same projector.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub(super) fn bytes(&self) -> usize {
        match self.is_encoded.load(Ordering::Relaxed) {
            true => self.cells * self.mtmd.width() * size_of::<f32>(),
            false => PREPROCESSED_BYTES,
        }
    }

    /// Appends the cells to a sequence. After an error, the sequence must be forgotten.
    pub fn decode(
        &self,
        context: &mut Context,
        sequence: usize,
        position: usize,
        watcher: Option<&mut dyn GraphWatcher>,
    ) -> Result<(), EngineError> {
        let mut content = self.content.lock();
        let Content { piece, embeddings } = &mut *content;
        let limit = context.batch_limit();
        let attends_both_ways = unsafe {
            guarded!(sys::mtmd_decode_use_non_causal(
                self.mtmd.as_ptr().cast_const(),
                piece.as_ptr()
            ))
        }?;
        if attends_both_ways && self.cells > limit {
            return Err(EngineError::Unsupported(format!(
                "this model reads an image in one batch, so batch_size must be at least {}",
                self.cells
            )));
        }
        let embeddings = match embeddings {
            Some(embeddings) => embeddings,
            None => {
                let encoded = self.mtmd.encode(piece)?;
                *piece = piece.outline()?;
                self.is_encoded.store(true, Ordering::Relaxed);
                embeddings.insert(encoded)
            }
        };
        let mut next_position = 0;
        Ok(context.with_hooks(watcher, &|| false, |context| {
            with_logged_cause(|| unsafe {
                let status = guarded!(sys::mtmd_helper_decode_image_chunk(
                    self.mtmd.as_ptr(),
                    context,
                    piece.as_ptr(),
                    embeddings.as_mut_ptr(),
                    position as sys::llama_pos,
                    sequence as sys::llama_seq_id,
                    limit as i32,
                    &raw mut next_position,
                    None,
                    std::ptr::null_mut()
                ))?;
                guarded!(sys::llama_synchronize(context))?;
                Ok((status == 0).then_some(()))
            })
        })?)
    }
}
