//! Turns images and audio into parts of a prompt, within a node's limits.

use std::sync::Arc;

use files::media::Media;
use llama::{ImageLimits, MediaPart, Projector};

use crate::nodes::{ErrorCode, NodeError};

pub struct MediaReader {
    pub projector: Arc<Projector>,
    pub limits: ImageLimits,
    /// The user set the limit, so an image that cannot be scaled down to it is refused.
    pub is_strict: bool,
}

impl MediaReader {
    pub fn read(&self, media: &Media) -> Result<Vec<MediaPart>, NodeError> {
        self.projector.check(media)?;
        let parts = self
            .projector
            .split_within(media, self.limits)
            .map_err(|error| {
                ErrorCode::UnusableMedia
                    .error(error)
                    .about("the image or clip may be too short or too narrow")
            })?;
        let cells = parts.iter().map(|part| match part {
            MediaPart::Chunk(chunk) => chunk.cells(),
            MediaPart::Tokens(_) => 0,
        });
        let (cells, limit) = (cells.sum::<usize>(), self.limits.tokens);
        if self.is_strict && cells > limit && matches!(media, Media::Image { .. }) {
            return Err(ErrorCode::UnusableMedia.error(format!(
                "image_max_tokens is {limit}, but this projector needs {cells} for the image at any size"
            )));
        }
        Ok(parts)
    }
}
