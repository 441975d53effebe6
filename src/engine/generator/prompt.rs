//! The cells of a sequence: tokens, and the cells that images and audio take.

use std::sync::Arc;

use super::Steering;
use crate::engine::native::Token;
use crate::engine::projector::{MediaChunk, MediaPart};

const MEDIA_CELL: Token = -1;

#[derive(Clone, Default)]
pub struct Prompt {
    /// -1 for each cell of an image or of audio.
    pub tokens: Vec<Token>,
    /// Each chunk and its first cell, in order.
    media: Vec<(usize, Arc<MediaChunk>)>,
}

impl From<Vec<Token>> for Prompt {
    fn from(tokens: Vec<Token>) -> Self {
        Self {
            tokens,
            media: Vec::new(),
        }
    }
}

impl Prompt {
    pub fn push(&mut self, part: &MediaPart) {
        match part {
            MediaPart::Tokens(tokens) => self.tokens.extend(tokens),
            MediaPart::Chunk(chunk) => {
                self.media.push((self.tokens.len(), chunk.clone()));
                self.tokens
                    .extend(std::iter::repeat_n(MEDIA_CELL, chunk.cells()));
            }
        }
    }

    /// Some models give an image fewer positions than cells.
    pub(super) fn position(&self, cell: usize) -> usize {
        let before = self.media.iter().take_while(|(start, _)| *start < cell);
        before.fold(cell, |position, (_, chunk)| {
            position + chunk.positions() - chunk.cells()
        })
    }

    pub(super) fn chunks(&self) -> impl Iterator<Item = &Arc<MediaChunk>> {
        self.media.iter().map(|(_, chunk)| chunk)
    }

    pub(super) fn next_media(&self, from: usize) -> Option<&(usize, Arc<MediaChunk>)> {
        self.media.iter().find(|(start, _)| *start >= from)
    }

    /// `length`, or less so that it does not end inside a chunk.
    pub(super) fn whole_prefix(&self, length: usize) -> usize {
        let cut = (self.media.iter())
            .find(|(start, chunk)| (*start..start + chunk.cells()).contains(&length));
        cut.map_or(length, |(start, _)| *start)
    }

    /// What each cell's cache depends on, besides the cells before it.
    pub(super) fn keys(&self, steering: Option<&Steering>, steered_from: usize) -> Vec<u64> {
        let mut keys: Vec<u64> = self.tokens.iter().map(|&token| token as u64).collect();
        for (start, chunk) in &self.media {
            keys[*start..start + chunk.cells()].fill(chunk.id());
        }
        if let Some(steering) = steering {
            keys.iter_mut()
                .skip(steered_from)
                .for_each(|key| *key ^= steering.id);
        }
        keys
    }
}
