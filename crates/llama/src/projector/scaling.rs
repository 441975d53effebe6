//! Scales an image down, or takes fewer tiles of it, until its cells fit.
//!
//! Each projector has its own rule from pixels to cells, so the only general way is to try.

use engine::NativeError;
use files::media::Media;

use crate::ffi::{Piece, RawProjector};

const MAX_TRIES: usize = 12;
/// Cells come in whole rows and tiles, so a small step often changes nothing.
const GENTLEST_STEP: f64 = 0.9;
const STEP_AFTER_NO_CHANGE: f64 = 0.7;

#[derive(Debug, Clone, Copy)]
pub struct ImageLimits {
    pub tokens: usize,
    /// For models that read an image in one batch.
    pub batch: usize,
}

impl ImageLimits {
    pub(super) const NONE: Self = Self {
        tokens: usize::MAX,
        batch: usize::MAX,
    };

    /// Above 1 if the pieces do not fit.
    fn excess(self, projector: &RawProjector, pieces: &[Piece]) -> Result<f64, NativeError> {
        let (mut cells, mut in_one_batch) = (0, 0);
        for piece in pieces.iter().filter(|piece| piece.tokens().is_none()) {
            cells += piece.cells;
            if projector.needs_one_batch(piece)? {
                in_one_batch = piece.cells.max(in_one_batch);
            }
        }
        Ok((cells as f64 / self.tokens as f64).max(in_one_batch as f64 / self.batch as f64))
    }
}

/// The pieces of the image, and the id of the size that they come from. If no size fits, they are
/// those of the largest size with the fewest cells.
pub fn cut_to_fit(
    projector: &RawProjector,
    image: &Media,
    id: &str,
    limits: ImageLimits,
) -> Result<(Vec<Piece>, String), NativeError> {
    let mut best = (projector.cut(image)?, id.to_owned());
    let (mut least, mut scale, mut has_helped) = (limits.excess(projector, &best.0)?, 1.0, true);
    if least > 1.0
        && let Some((pieces, per_edge)) = fewer_tiles(projector, image, limits, least)?
    {
        return Ok((pieces, format!("{id} in {per_edge}")));
    }
    for _ in 0..MAX_TRIES {
        if least <= 1.0 {
            break;
        }
        scale *= least.sqrt().recip().min(if has_helped {
            GENTLEST_STEP
        } else {
            STEP_AFTER_NO_CHANGE
        });
        let Some((smaller, Ok(pieces))) =
            image.scaled(scale).map(|it| (it.id(), projector.cut(&it)))
        else {
            break;
        };
        let excess = limits.excess(projector, &pieces)?;
        has_helped = 0.0 < excess && excess < least;
        if has_helped {
            (best, least) = ((pieces, smaller), excess);
        }
    }
    Ok(best)
}

/// The most tiles that fit, or else the overview alone. `None` if that is no less than `excess`.
fn fewer_tiles(
    projector: &RawProjector,
    image: &Media,
    limits: ImageLimits,
    excess: f64,
) -> Result<Option<(Vec<Piece>, u8)>, NativeError> {
    let mut best = (projector.cut_in_tiles(image, Some(0))?, 0);
    if limits.excess(projector, &best.0)? >= excess {
        return Ok(None);
    }
    // A single tile would only repeat the overview.
    for per_edge in 2..u8::MAX {
        let pieces = projector.cut_in_tiles(image, Some(per_edge))?;
        if limits.excess(projector, &pieces)? > 1.0 {
            break;
        }
        best = (pieces, per_edge);
    }
    Ok(Some(best))
}
