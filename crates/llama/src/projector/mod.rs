//! Turns images and audio into cells of a prompt, through llama.cpp's `mtmd`.

mod chunk;
mod encoder;
mod leases;
mod scaling;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use engine::{EngineError, Prompt, Token};
use files::media::Media;
use parking_lot::Mutex;

use crate::config::ContextSettings;
use crate::ffi::Piece;
use crate::model::Model;
use crate::shared;
use encoder::MediaEncoder;

pub use chunk::MediaChunk;
pub(crate) use encoder::{device_for, peak_bytes};
pub use scaling::ImageLimits;

/// The memory for the embeddings of media that may come again.
const CACHE_BYTES: usize = 256 << 20;

/// What stands in a prompt for an image or a clip is a list of these.
#[derive(Clone)]
pub enum MediaPart {
    Tokens(Vec<Token>),
    Chunk(Arc<MediaChunk>),
}

impl MediaPart {
    pub fn append_to(&self, prompt: &mut Prompt) {
        match self {
            Self::Tokens(tokens) => prompt.push_tokens(tokens),
            Self::Chunk(chunk) => prompt.push_media(chunk.clone()),
        }
    }
}

struct CachedMedia {
    id: String,
    parts: Vec<MediaPart>,
}

impl CachedMedia {
    fn bytes(&self) -> usize {
        let bytes = |part: &MediaPart| match part {
            MediaPart::Tokens(tokens) => size_of_val(tokens.as_slice()),
            MediaPart::Chunk(chunk) => chunk.bytes(),
        };
        self.parts.iter().map(bytes).sum()
    }
}

pub struct Projector {
    encoder: Arc<MediaEncoder>,
    /// Least recently used first.
    cache: Mutex<VecDeque<CachedMedia>>,
}

impl Projector {
    /// Loads the projector, or finds it loaded.
    pub fn shared(
        model: &Arc<Model>,
        path: &Path,
        settings: &ContextSettings,
    ) -> Result<Arc<Self>, EngineError> {
        let backend = &settings.backend;
        let key = format!(
            "projector {} {} {:?}",
            shared::file_key(path),
            model.key,
            (
                (backend.threads(), backend.has_fixed_threads()),
                backend.threads_batch,
                backend.flash_attention
            )
        );
        shared::get_or_build(&key, || {
            Ok(Self {
                encoder: Arc::new(MediaEncoder::load(model, path, backend)?),
                cache: Mutex::default(),
            })
        })
    }

    pub fn hears(&self) -> bool {
        self.encoder.raw.sample_rate().is_some()
    }

    /// Refuses a kind of media that the projector has no encoder for.
    pub fn check(&self, media: &Media) -> Result<(), EngineError> {
        let (wanted, other) = match media {
            Media::Image { .. } if !self.encoder.raw.sees() => ("images", "audio"),
            Media::Audio { .. } if self.encoder.raw.sample_rate().is_none() => ("audio", "images"),
            _ => return Ok(()),
        };
        Err(EngineError::Unsupported(format!(
            "the projector {} does not support {wanted}, only {other}",
            self.encoder.path.display()
        )))
    }

    /// The parts for one item. A chunk is encoded when an engine first needs it, and only then.
    pub fn split(&self, media: &Media) -> Result<Vec<MediaPart>, EngineError> {
        self.split_within(media, ImageLimits::NONE)
    }

    /// As [`Self::split`], with an image scaled down as far as that brings it nearer to the limits.
    pub fn split_within(
        &self,
        media: &Media,
        limits: ImageLimits,
    ) -> Result<Vec<MediaPart>, EngineError> {
        self.check(media)?;
        let id = media.id();
        let key = format!("{id} {limits:?}");
        if let Some(parts) = self.cached(&key) {
            return Ok(parts);
        }
        let (pieces, id) = match (media, self.encoder.raw.sample_rate()) {
            (Media::Audio { .. }, Some(rate)) => {
                let resampled = media.clone().resampled(rate);
                let refusal =
                    |error: files::media::MediaError| EngineError::Unsupported(error.to_string());
                (self.encoder.raw.cut(&resampled.map_err(refusal)?)?, id)
            }
            _ => scaling::cut_to_fit(&self.encoder.raw, media, &id, limits)?,
        };
        let part = |(index, piece): (usize, Piece)| match piece.tokens() {
            Some(tokens) => Ok(MediaPart::Tokens(tokens)),
            None => MediaChunk::new(&self.encoder, piece, &id, index)
                .map(|chunk| MediaPart::Chunk(Arc::new(chunk))),
        };
        let parts = pieces
            .into_iter()
            .enumerate()
            .map(part)
            .collect::<Result<Vec<_>, _>>()?;
        let has_cells =
            |part: &MediaPart| matches!(part, MediaPart::Chunk(chunk) if chunk.cells() > 0);
        if !parts.iter().any(has_cells) {
            return Err(EngineError::Unsupported(
                "the image or clip is too small for the projector".into(),
            ));
        }
        self.insert(key, parts.clone());
        Ok(parts)
    }

    fn cached(&self, id: &str) -> Option<Vec<MediaPart>> {
        let mut cache = self.cache.lock();
        let index = cache.iter().position(|item| item.id == id)?;
        let has_failed =
            |part: &MediaPart| matches!(part, MediaPart::Chunk(chunk) if chunk.has_failed());
        let item = cache
            .remove(index)
            .filter(|item| !item.parts.iter().any(has_failed))?;
        let parts = item.parts.clone();
        cache.push_back(item);
        Some(parts)
    }

    fn insert(&self, id: String, parts: Vec<MediaPart>) {
        let mut cache = self.cache.lock();
        cache.push_back(CachedMedia { id, parts });
        let mut bytes: usize = cache.iter().map(CachedMedia::bytes).sum();
        while bytes > CACHE_BYTES
            && let Some(oldest) = cache.pop_front()
        {
            bytes = bytes.saturating_sub(oldest.bytes());
        }
    }
}
