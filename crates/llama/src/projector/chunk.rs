//! A run of cells that come from the projector and not from tokens.

use std::sync::{Arc, OnceLock};

use engine::{Demand, EngineError, NativeError, catch_panic, spawn};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::encoder::MediaEncoder;
use crate::ffi::{GraphWatcher, Piece};
use crate::model::Context;

/// mtmd does not tell the size of a preprocessed piece. This is that of 896 by 896 pixels.
const PREPROCESSED_BYTES: usize = 10 << 20;

pub struct MediaChunk {
    outline: Piece,
    /// Taken by whoever encodes it.
    preprocessed: Mutex<Option<Piece>>,
    embeddings: OnceLock<Result<Vec<f32>, NativeError>>,
    demand: Arc<Demand>,
    id: u64,
    encoder: Arc<MediaEncoder>,
}

impl MediaChunk {
    pub(super) fn new(
        encoder: &Arc<MediaEncoder>,
        piece: Piece,
        media_id: &str,
        index: usize,
    ) -> Result<Self, NativeError> {
        let digest = Sha256::digest(format!("{} {media_id} {index}", encoder.file_key));
        let id = (digest.iter().take(8)).fold(0, |id, &byte| id << 8 | u64::from(byte));
        Ok(Self {
            outline: piece.outline()?,
            preprocessed: Mutex::new(Some(piece)),
            embeddings: OnceLock::new(),
            demand: Arc::default(),
            // The top bit keeps it apart from every token.
            id: id | 1 << 63,
            encoder: encoder.clone(),
        })
    }

    pub fn cells(&self) -> usize {
        self.outline.cells
    }

    /// Fewer than the cells, on models that place an image's cells in two dimensions.
    pub fn positions(&self) -> usize {
        self.outline.positions
    }

    /// Equal for equal content under the same projector.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub(super) fn bytes(&self) -> usize {
        if self.is_ready() {
            self.cells() * self.encoder.raw.width() * size_of::<f32>()
        } else {
            PREPROCESSED_BYTES
        }
    }

    /// Whether encoding is over, well or badly.
    pub fn is_ready(&self) -> bool {
        self.embeddings.get().is_some()
    }

    pub(super) fn has_failed(&self) -> bool {
        self.embeddings.get().is_some_and(Result::is_err)
    }

    /// Encodes on a thread of its own, since it takes seconds during which others go on generating.
    pub fn start_encoding(self: &Arc<Self>, batch_limit: usize) -> Result<(), EngineError> {
        self.check_fits(batch_limit)?;
        let Some(piece) = self.preprocessed.lock().take() else {
            return Ok(());
        };
        let (chunk, span) = (self.clone(), tracing::Span::current());
        let encode = move || {
            let _span = span.entered();
            let encoded = catch_panic(|| chunk.encoder.encode(&piece, &chunk.demand));
            match encoded.unwrap_or_else(|cause| Some(Err(NativeError(cause)))) {
                Some(embeddings) => drop(chunk.embeddings.set(embeddings)),
                None => {
                    tracing::debug!("the encode was stopped");
                    *chunk.preprocessed.lock() = Some(piece);
                }
            }
        };
        if let Err(error) = spawn("llama-projector", encode) {
            let _ = self.embeddings.set(Err(NativeError(error.to_string())));
        }
        Ok(())
    }

    fn check_fits(&self, batch_limit: usize) -> Result<(), EngineError> {
        if self.encoder.raw.needs_one_batch(&self.outline)? && self.cells() > batch_limit {
            Err(EngineError::Unsupported(format!(
                "this model reads an image in one batch, so batch_size must be at least {}",
                self.cells()
            )))
        } else {
            Ok(())
        }
    }

    /// Appends the cells of a ready chunk to a sequence. After an error, it must be forgotten.
    pub fn decode(
        &self,
        context: &mut Context,
        sequence: usize,
        position: usize,
        watcher: Option<&mut dyn GraphWatcher>,
    ) -> Result<(), EngineError> {
        self.check_fits(context.batch_limit())?;
        let unready = || EngineError::Internal("media was decoded before it was encoded".into());
        let embeddings = self
            .embeddings
            .get()
            .ok_or_else(unready)?
            .as_ref()
            .map_err(NativeError::clone)?;
        let decoded = (self.encoder.raw).decode(
            &mut context.raw,
            (&self.outline, embeddings),
            (sequence, position),
            watcher,
        );
        Ok(context.model.checked(decoded)?)
    }
}

impl engine::Media for MediaChunk {
    fn cells(&self) -> usize {
        self.cells()
    }

    fn positions(&self) -> usize {
        self.positions()
    }

    fn id(&self) -> u64 {
        self.id
    }

    fn is_ready(&self) -> bool {
        self.is_ready()
    }

    fn is_encoding(&self) -> bool {
        !self.is_ready() && self.preprocessed.lock().is_none()
    }

    fn start_encoding(self: Arc<Self>, batch_size: usize) -> Result<(), EngineError> {
        Self::start_encoding(&self, batch_size)
    }

    fn demand(&self) -> &Demand {
        &self.demand
    }
}
