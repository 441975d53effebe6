//! WAV files.

use std::io::Read;

use hound::{SampleFormat, WavReader};

use super::audio::{check_clip, downmix};
use super::{Media, MediaError};

const RIFF_HEADER_BYTES: usize = 12;
const CHUNK_HEADER_BYTES: usize = 8;
/// A program that writes to a pipe cannot know the length, and puts 0 or at least this.
const UNKNOWN_LENGTH: usize = 0x7FFF_0000;

fn broken(cause: impl ToString) -> MediaError {
    MediaError::broken("WAV file", cause)
}

pub fn decode(bytes: &[u8]) -> Result<Media, MediaError> {
    let reader = WavReader::new(essential_chunks(bytes)?).map_err(|error| match error {
        hound::Error::Unsupported => MediaError::Unsupported("compressed WAV, not PCM or float"),
        other => broken(other),
    })?;
    let spec = reader.spec();
    let (sample_rate, channels) = (spec.sample_rate, spec.channels.into());
    check_clip(reader.len() as usize, sample_rate, channels)?;
    let samples = match spec.sample_format {
        SampleFormat::Float => {
            let samples = reader.into_samples::<f32>();
            downmix(samples.map(|sample| sample.map_err(broken)), channels)
        }
        SampleFormat::Int => {
            let full_scale = 2f32.powi(i32::from(spec.bits_per_sample) - 1);
            let scale =
                |sample: hound::Result<i32>| Ok(sample.map_err(broken)? as f32 / full_scale);
            downmix(reader.into_samples().map(scale), channels)
        }
    }?;
    Ok(Media::Audio {
        sample_rate,
        samples,
    })
}

/// The file with only its format and its samples, and with their true length. hound knows
/// neither unknown lengths nor the padding after a chunk of odd size.
fn essential_chunks(file: &[u8]) -> Result<impl Read, MediaError> {
    let (riff, mut rest) = file.split_at(RIFF_HEADER_BYTES);
    let mut format: &[u8] = &[];
    while let Some(([name @ .., a, b, c, d], body)) = rest.split_first_chunk::<CHUNK_HEADER_BYTES>()
    {
        let length = u32::from_le_bytes([*a, *b, *c, *d]) as usize;
        if name == b"data" {
            let frame_bytes = frame_bytes(format)?;
            let length = match length {
                0 | UNKNOWN_LENGTH.. => body.len() - body.len() % frame_bytes,
                stated => stated,
            };
            let samples = body.get(..length).ok_or_else(|| {
                broken(format!(
                    "it is cut short, with {} of {length} bytes of sound",
                    body.len()
                ))
            })?;
            let header = [riff, format, name, &(length as u32).to_le_bytes()].concat();
            return Ok(std::io::Cursor::new(header).chain(samples));
        }
        if name == b"fmt " && length <= body.len() {
            format = &rest[..CHUNK_HEADER_BYTES + length];
        }
        rest = (body.get(length.saturating_add(length % 2)..)).unwrap_or_default();
    }
    Err(broken("it has no data chunk"))
}

/// The size of one sample of every channel, from the format chunk.
fn frame_bytes(format: &[u8]) -> Result<usize, MediaError> {
    match format.get(CHUNK_HEADER_BYTES + 12..) {
        Some(&[low, high, ..]) if [low, high] != [0, 0] => {
            Ok(u16::from_le_bytes([low, high]).into())
        }
        _ => Err(broken("it has no valid format chunk")),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use hound::{WavSpec, WavWriter};

    use super::*;

    /// Two stereo frames, whose means are 0.375 and -0.75.
    fn wav(sample_format: SampleFormat, bits_per_sample: u16) -> Vec<u8> {
        let spec = WavSpec {
            channels: 2,
            sample_rate: 8_000,
            bits_per_sample,
            sample_format,
        };
        let mut file = Cursor::new(Vec::new());
        let mut writer = WavWriter::new(&mut file, spec).unwrap();
        for sample in [0.5f32, 0.25, -1.0, -0.5] {
            let integer = (sample * 2f32.powi(i32::from(bits_per_sample) - 1)) as i32;
            match sample_format {
                SampleFormat::Float => writer.write_sample(sample).unwrap(),
                SampleFormat::Int => writer.write_sample(integer).unwrap(),
            }
        }
        writer.finalize().unwrap();
        file.into_inner()
    }

    #[track_caller]
    fn assert_reads(file: &[u8]) {
        let expected = Media::Audio {
            sample_rate: 8_000,
            samples: vec![0.375, -0.75],
        };
        assert_eq!(Media::from_encoded(file), Ok(expected));
    }

    #[test]
    fn every_sample_format_is_scaled_alike() {
        for bits in [8, 16, 24, 32] {
            assert_reads(&wav(SampleFormat::Int, bits));
        }
        assert_reads(&wav(SampleFormat::Float, 32));
    }

    #[test]
    fn a_file_from_a_pipe_or_with_an_odd_chunk_is_read() {
        let file = wav(SampleFormat::Int, 16);
        for length in [0, 0x7FFF_F000, u32::MAX] {
            assert_reads(&[&file[..40], &length.to_le_bytes(), &file[44..]].concat());
        }
        assert_reads(&[&file[..36], b"LIST\x01\0\0\0x\0", &file[36..]].concat());
    }

    #[test]
    fn a_cut_anywhere_is_an_error() {
        let file = wav(SampleFormat::Int, 16);
        for end in 0..file.len() {
            assert!(Media::from_encoded(&file[..end]).is_err(), "{end}");
        }
    }
}
