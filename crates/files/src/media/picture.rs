//! Encoded images.

use std::io::Cursor;

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader};

use super::pixels::{check_area, flatten_alpha};
use super::{Media, MediaError};

pub fn decode(bytes: &[u8], format: ImageFormat) -> Result<Media, MediaError> {
    let broken = |error| MediaError::broken("image", error);
    let reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut decoder = reader.into_decoder().map_err(broken)?;
    let (width, height) = decoder.dimensions();
    check_area(width, height)?;
    if format == ImageFormat::Jpeg && !jpeg_is_whole(bytes) {
        return Err(MediaError::broken("image", "the JPEG data is cut short"));
    }

    // Phones store a photo as the sensor saw it, with a note on how to turn it.
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut image = DynamicImage::from_decoder(decoder).map_err(broken)?;
    image.apply_orientation(orientation);
    let (width, height) = (image.width(), image.height());
    let rgb = if image.color().has_alpha() {
        flatten_alpha(&image.into_rgba8())
    } else {
        image.into_rgb8().into_raw()
    };
    Ok(Media::Image { width, height, rgb })
}

/// The decoder fills in what is missing with grey. Segments are skipped by their lengths,
/// because a thumbnail has an end marker of its own.
fn jpeg_is_whole(mut bytes: &[u8]) -> bool {
    loop {
        bytes = match bytes {
            [] => return false,
            [0xFF, 0xD9, ..] => return true,
            [0xFF, 0xC0..=0xCF | 0xDA..=0xFE, high, low, ..] => {
                let length = usize::from(u16::from_be_bytes([*high, *low]));
                bytes.get(2 + length..).unwrap_or_default()
            }
            [_, rest @ ..] => rest,
        };
    }
}

#[cfg(test)]
mod tests {
    use image::{Rgb, RgbImage, Rgba, RgbaImage};

    use super::*;

    fn encoded(image: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
        let mut file = Cursor::new(Vec::new());
        image.into().write_to(&mut file, format).unwrap();
        file.into_inner()
    }

    fn gradient() -> RgbImage {
        RgbImage::from_fn(32, 16, |x, y| Rgb([x as u8 * 8, y as u8 * 16, 128]))
    }

    #[test]
    fn each_format_gives_its_pixels_and_refuses_a_cut() {
        for (format, tolerance) in [
            (ImageFormat::Png, 0),
            (ImageFormat::WebP, 0),
            (ImageFormat::Jpeg, 16),
        ] {
            let file = encoded(gradient(), format);
            let Ok(Media::Image {
                width: 32,
                height: 16,
                rgb,
            }) = Media::from_encoded(&file)
            else {
                panic!("{format:?} was not read");
            };
            let errors = rgb
                .iter()
                .zip(gradient().into_raw())
                .map(|(a, b)| a.abs_diff(b));
            assert!(errors.max().unwrap() <= tolerance, "{format:?}");
            let cut = Media::from_encoded(&file[..file.len() - 30]);
            assert!(matches!(cut, Err(MediaError::Broken { .. })), "{format:?}");
        }
    }

    #[test]
    fn a_photo_is_turned_upright() {
        let jpeg = encoded(gradient(), ImageFormat::Jpeg);
        let quarter_turn =
            b"\xFF\xE1\0\x22Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
        let turned = Media::from_encoded(&[&jpeg[..2], quarter_turn, &jpeg[2..]].concat());
        assert!(matches!(
            turned,
            Ok(Media::Image {
                width: 16,
                height: 32,
                ..
            })
        ));
    }

    #[test]
    fn black_ink_on_a_clear_background_stays_visible() {
        let ink = RgbaImage::from_fn(2, 1, |x, _| Rgba([0, 0, 0, 255 * x as u8]));
        let image = Media::from_encoded(&encoded(ink, ImageFormat::Png)).unwrap();
        assert!(matches!(image, Media::Image { rgb, .. } if rgb == [255, 255, 255, 0, 0, 0]));
    }

    #[test]
    fn a_huge_area_is_refused_from_the_header() {
        let mut jpeg = encoded(gradient(), ImageFormat::Jpeg);
        let frame = jpeg
            .windows(2)
            .position(|pair| pair == [0xFF, 0xC0])
            .unwrap();
        jpeg[frame + 5..frame + 9].copy_from_slice(&[0x3E, 0x80, 0x3E, 0x80]);
        let error = Media::from_encoded(&jpeg).unwrap_err();
        assert!(
            matches!(
                error,
                MediaError::Limit {
                    value: 256_000_000,
                    ..
                }
            ),
            "{error}"
        );
    }
}
