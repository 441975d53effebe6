//! Images and audio, from frames and data URLs to plain pixels and samples.
//!
//! Nothing here opens a file or a connection, and every limit is checked before decoding.

mod audio;
mod data_url;
mod decoded;
mod error;
mod picture;
mod pixels;
mod wav;

pub use decoded::Media;
pub use error::MediaError;
use error::check_encoded_size;
pub use pixels::PixelLayout;
use sha2::{Digest, Sha256};

impl Media {
    /// Decodes PNG, JPEG, WebP or WAV, going by the content and not by a declared type.
    pub fn from_encoded(bytes: &[u8]) -> Result<Self, MediaError> {
        check_encoded_size(bytes.len())?;
        let unsupported = |format| Err(MediaError::Unsupported(format));
        match (bytes, bytes.get(8..12).unwrap_or_default()) {
            ([], _) => Err(MediaError::Empty("image or audio file")),
            ([0x89, b'P', b'N', b'G', ..], _) => picture::decode(bytes, image::ImageFormat::Png),
            ([0xFF, 0xD8, ..], _) => picture::decode(bytes, image::ImageFormat::Jpeg),
            ([b'R', b'I', b'F', b'F', ..], b"WEBP") => {
                picture::decode(bytes, image::ImageFormat::WebP)
            }
            ([b'R', b'I', b'F', b'F', ..], b"WAVE") => wav::decode(bytes),
            ([b'G', b'I', b'F', b'8', ..], _) => unsupported("GIF"),
            ([b'B', b'M', ..], _) => unsupported("BMP"),
            ([b'I', b'D', b'3', ..] | [0xFF, 0xE0..=0xFF, ..], _) => unsupported("MP3 or AAC"),
            ([b'f', b'L', b'a', b'C', ..], _) => unsupported("FLAC"),
            ([b'O', b'g', b'g', b'S', ..], _) => unsupported("Ogg"),
            ([_, _, _, _, b'f', b't', b'y', b'p', ..], _) => unsupported("MP4, HEIC or AVIF"),
            _ => unsupported("of an unknown format"),
        }
    }

    /// Decodes `data:TYPE;base64,DATA`. Any other URL, and any path, is refused.
    pub fn from_data_url(url: &str) -> Result<Self, MediaError> {
        Self::from_base64(data_url::payload(url)?)
    }

    /// Decodes a file that is given in base64, as OpenAI's `input_audio` is.
    pub fn from_base64(text: &str) -> Result<Self, MediaError> {
        Self::from_encoded(&data_url::decode_base64(text)?)
    }

    /// Takes a raw frame whose rows have no padding.
    pub fn from_pixels(
        data: &[u8],
        width: u32,
        height: u32,
        layout: PixelLayout,
    ) -> Result<Self, MediaError> {
        let rgb = layout.to_rgb(data, width, height)?;
        Ok(Self::Image { width, height, rgb })
    }

    /// Takes interleaved samples and mixes them down to mono.
    pub fn from_samples(
        samples: &[f32],
        sample_rate: u32,
        channels: u32,
    ) -> Result<Self, MediaError> {
        audio::check_clip(samples.len(), sample_rate, channels)?;
        let samples = audio::downmix(samples.iter().copied().map(Ok), channels)?;
        Ok(Self::Audio {
            sample_rate,
            samples,
        })
    }

    /// Audio at the given rate. An image stays as it is.
    pub fn resampled(self, rate: u32) -> Result<Self, MediaError> {
        match self {
            Self::Audio {
                sample_rate,
                samples,
            } if sample_rate != rate => Ok(Self::Audio {
                samples: audio::resample(&samples, sample_rate, rate)?,
                sample_rate: rate,
            }),
            unchanged => Ok(unchanged),
        }
    }

    /// An image with its sides multiplied by `factor`. `None` for audio, or if no pixel is left.
    pub fn scaled(&self, factor: f64) -> Option<Self> {
        let Self::Image { width, height, rgb } = self else {
            return None;
        };
        let image =
            image::ImageBuffer::<image::Rgb<u8>, _>::from_raw(*width, *height, rgb.as_slice())?;
        let [width, height] = [width, height].map(|&side| (f64::from(side) * factor) as u32);
        (width > 0 && height > 0).then(|| Self::Image {
            width,
            height,
            rgb: image::imageops::resize(&image, width, height, image::imageops::Triangle)
                .into_raw(),
        })
    }

    /// The memory that the pixels or samples take.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Image { rgb, .. } => rgb.len(),
            Self::Audio { samples, .. } => size_of_val(samples.as_slice()),
        }
    }

    /// A hash of the content, in 32 hexadecimal digits.
    pub fn id(&self) -> String {
        let mut hasher = Sha256::new();
        match self {
            Self::Image { width, height, rgb } => {
                hasher.update(format!("image {width} {height}\n"));
                hasher.update(rgb);
            }
            Self::Audio {
                sample_rate,
                samples,
            } => {
                hasher.update(format!("audio {sample_rate}\n"));
                for block in samples.chunks(4096) {
                    let bytes: Vec<_> = block.iter().map(|sample| sample.to_le_bytes()).collect();
                    hasher.update(bytes.as_flattened());
                }
            }
        }
        let half = hasher.finalize().into_iter().take(16);
        format!(
            "{:032x}",
            half.fold(0, |id, byte| id << 8 | u128::from(byte))
        )
    }
}

#[cfg(test)]
mod tests {
    use super::error::MAX_ENCODED_BYTES;
    use super::*;

    #[test]
    fn the_id_follows_content_and_shape() {
        let image = |data: &[u8], width, height| {
            let image = Media::from_pixels(data, width, height, PixelLayout::Rgb24);
            image.unwrap().id()
        };
        let clip = |sample, rate| Media::from_samples(&[sample], rate, 1).unwrap().id();
        assert_eq!(image(&[1; 6], 2, 1), image(&[1; 6], 2, 1));
        assert_ne!(image(&[1; 6], 2, 1), image(&[1; 6], 1, 2));
        assert_ne!(image(&[1; 6], 2, 1), image(&[2; 6], 2, 1));
        assert_ne!(clip(0.5, 8000), clip(0.5, 16000));
        assert_ne!(clip(0.5, 8000), clip(0.25, 8000));
    }

    #[test]
    fn a_format_that_cannot_be_read_is_named() {
        for (bytes, what) in [
            (&b""[..], "empty"),
            (b"GIF89a", "GIF"),
            (b"ID3\x04", "MP3"),
            (b"\0\0\0\x18ftypheic", "HEIC"),
            (b"hello", "unknown format"),
            (&vec![0; MAX_ENCODED_BYTES + 1], "67108864"),
        ] {
            let error = Media::from_encoded(bytes).unwrap_err().to_string();
            assert!(error.contains(what), "{error}");
        }
    }
}
