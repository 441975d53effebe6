//! Raw frames.

use super::error::{MediaError, within};

const MAX_IMAGE_PIXELS: u64 = 64 << 20;
const MAX_IMAGE_SIDE: u64 = 16_384;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PixelLayout {
    Rgb24,
    Rgba32,
    /// A Y plane, then U and V planes at half the width and height. Also called I420.
    Yuv420p,
    /// A Y plane, then one plane of U and V pairs.
    Nv12,
}

impl PixelLayout {
    /// Checks a frame's size and its length without converting it.
    pub fn check(self, bytes: usize, width: u32, height: u32) -> Result<(), MediaError> {
        check_area(width, height)?;
        let area = width as usize * height as usize;
        let needed = match self {
            Self::Rgb24 => 3 * area,
            Self::Rgba32 => 4 * area,
            Self::Yuv420p | Self::Nv12 => {
                area + 2 * (width.div_ceil(2) * height.div_ceil(2)) as usize
            }
        };
        if bytes != needed {
            let cause = format!("{width}x{height} {self:?} needs {needed} bytes, not {bytes}");
            return Err(MediaError::broken("image", cause));
        }
        Ok(())
    }

    pub(super) fn to_rgb(
        self,
        data: &[u8],
        width: u32,
        height: u32,
    ) -> Result<Vec<u8>, MediaError> {
        self.check(data.len(), width, height)?;
        let width = width as usize;
        let (luma, chroma) = data.split_at(width * height as usize);
        Ok(match self {
            Self::Rgb24 => data.to_vec(),
            Self::Rgba32 => flatten_alpha(data),
            Self::Yuv420p => {
                let (u, v) = chroma.split_at(chroma.len() / 2);
                yuv_to_rgb(luma, width, |index| (u[index], v[index]))
            }
            Self::Nv12 => yuv_to_rgb(luma, width, |index| {
                (chroma[2 * index], chroma[2 * index + 1])
            }),
        })
    }
}

pub fn check_area(width: u32, height: u32) -> Result<(), MediaError> {
    let (width, height) = (u64::from(width), u64::from(height));
    within(width, 1..=MAX_IMAGE_SIDE, "the image's width")?;
    within(height, 1..=MAX_IMAGE_SIDE, "the image's height")?;
    within(
        width * height,
        1..=MAX_IMAGE_PIXELS,
        "the image's area in pixels",
    )
}

/// Lays the image on white, as a viewer does.
pub fn flatten_alpha(rgba: &[u8]) -> Vec<u8> {
    let (pixels, _) = rgba.as_chunks::<4>();
    // Screen grabbers leave the fourth byte at zero.
    let unused = pixels.iter().all(|pixel| pixel[3] == 0);
    let flatten = |&[red, green, blue, alpha]: &[u8; 4]| {
        let alpha = if unused { 255 } else { u32::from(alpha) };
        [red, green, blue].map(|value| 255 - ((u32::from(255 - value) * alpha + 127) / 255) as u8)
    };
    pixels
        .iter()
        .map(flatten)
        .collect::<Vec<_>>()
        .into_flattened()
}

/// BT.601 in video range, which is what cameras and WebRTC give. Frames name no colour space.
fn yuv_to_rgb(luma: &[u8], width: usize, chroma: impl Fn(usize) -> (u8, u8)) -> Vec<u8> {
    let mut rgb = Vec::with_capacity(3 * luma.len());
    for (row, line) in luma.chunks_exact(width).enumerate() {
        for (column, &y) in line.iter().enumerate() {
            let (u, v) = chroma(row / 2 * width.div_ceil(2) + column / 2);
            let (y, u, v) = (
                298 * (i32::from(y) - 16),
                i32::from(u) - 128,
                i32::from(v) - 128,
            );
            let scaled = [y + 409 * v, y - 100 * u - 208 * v, y + 516 * u];
            rgb.extend(scaled.map(|value| ((value + 128) >> 8).clamp(0, 255) as u8));
        }
    }
    rgb
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_yuv_layouts_give_the_standard_colours_at_an_odd_size() {
        // Red is (81, 90, 240), blue (41, 240, 110), white (235, 128, 128) and black (16, 128, 128).
        let luma = [81, 81, 41, 81, 81, 41, 235, 235, 16];
        let planar = [&luma[..], &[90, 240, 128, 128], &[240, 110, 128, 128]].concat();
        let paired = [&luma[..], &[90, 240, 240, 110, 128, 128, 128, 128]].concat();
        let (red, blue, white) = ([255, 0, 0], [0, 0, 255], [255; 3]);
        let expected = [red, red, blue, red, red, blue, white, white, [0; 3]].concat();
        assert_eq!(
            PixelLayout::Yuv420p.to_rgb(&planar, 3, 3).unwrap(),
            expected
        );
        assert_eq!(PixelLayout::Nv12.to_rgb(&paired, 3, 3).unwrap(), expected);
    }

    #[test]
    fn alpha_blends_with_white_unless_it_is_unused() {
        assert_eq!(
            flatten_alpha(&[1, 2, 3, 255, 0, 0, 255, 51]),
            [1, 2, 3, 204, 204, 255]
        );
        assert_eq!(flatten_alpha(&[1, 2, 3, 0]), [1, 2, 3]);
    }

    #[test]
    fn a_size_that_disagrees_with_the_data_is_refused() {
        let error = |width, height| {
            let result = PixelLayout::Rgb24.to_rgb(&[0; 12], width, height);
            result.unwrap_err().to_string()
        };
        assert!(error(2, 3).contains("needs 18 bytes, not 12"));
        assert!(error(0, 2).contains("width is 0"));
        assert!(error(2, u32::MAX).contains("height is 4294967295"));
        assert!(error(10_000, 10_000).contains("area"));
    }
}
