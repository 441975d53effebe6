//! From any clip to mono at the model's rate.

use std::ops::RangeInclusive;

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler};

use super::error::{MediaError, within};

const SAMPLE_RATES: RangeInclusive<u64> = 4_000..=384_000;
const MAX_CHANNELS: u64 = 32;
const MAX_AUDIO_SECONDS: u64 = 1_800;
/// Samples lie between -1 and 1. This leaves room for loud mixes, and catches 16-bit values that
/// were never scaled.
const MAX_AMPLITUDE: f32 = 64.0;

pub fn check_clip(samples: usize, sample_rate: u32, channels: u32) -> Result<(), MediaError> {
    let (samples, sample_rate, channels) = (samples as u64, sample_rate.into(), channels.into());
    within(sample_rate, SAMPLE_RATES, "the sample rate")?;
    within(channels, 1..=MAX_CHANNELS, "the number of channels")?;
    if samples == 0 {
        return Err(MediaError::Empty("audio"));
    }
    if !samples.is_multiple_of(channels) {
        let cause = format!("{samples} samples do not divide into {channels} channels");
        return Err(MediaError::broken("audio", cause));
    }
    let seconds = (samples / channels).div_ceil(sample_rate);
    within(
        seconds,
        0..=MAX_AUDIO_SECONDS,
        "the audio's length in seconds",
    )
}

/// The mean of the channels.
pub fn downmix(
    interleaved: impl ExactSizeIterator<Item = Result<f32, MediaError>>,
    channels: u32,
) -> Result<Vec<f32>, MediaError> {
    let mut mono = Vec::with_capacity(interleaved.len() / channels as usize);
    let (mut sum, mut summed) = (0.0, 0);
    for (index, sample) in interleaved.enumerate() {
        let sample = sample?;
        if !(-MAX_AMPLITUDE..=MAX_AMPLITUDE).contains(&sample) {
            let cause = format!("sample {index} is {sample}; samples lie between -1 and 1");
            return Err(MediaError::broken("audio", cause));
        }
        (sum, summed) = (sum + sample, summed + 1);
        if summed == channels {
            mono.push(sum / channels as f32);
            (sum, summed) = (0.0, 0);
        }
    }
    Ok(mono)
}

pub fn resample(samples: &[f32], from: u32, to: u32) -> Result<Vec<f32>, MediaError> {
    check_clip(samples.len(), from, 1)?;
    within(to.into(), SAMPLE_RATES, "the model's sample rate")?;
    let convert = || -> Result<_, Box<dyn std::error::Error>> {
        let mut resampler = Fft::<f32>::new(from as usize, to as usize, 1024, 1, FixedSync::Both)?;
        let input = InterleavedSlice::new(samples, 1, samples.len())?;
        Ok(resampler
            .process_all(&input, samples.len(), None)?
            .take_data())
    };
    convert().map_err(|error| MediaError::broken("audio", error))
}

#[cfg(test)]
mod tests {
    use super::super::Media;
    use super::*;

    fn tone(hertz: f64, rate: u32) -> Vec<f32> {
        let phase = |index| std::f64::consts::TAU * hertz * f64::from(index) / f64::from(rate);
        (0..rate / 2)
            .map(|index| phase(index).sin() as f32)
            .collect()
    }

    #[test]
    fn a_tone_keeps_its_pitch_length_and_timing() {
        let expected = tone(200.0, 16_000);
        for rate in [8_000, 22_050, 44_100, 48_000] {
            let found = resample(&tone(200.0, rate), rate, 16_000).unwrap();
            assert_eq!(found.len(), expected.len(), "{rate}");
            // Half a sample of delay is an error of 0.04 at this pitch.
            let error = (200..7_800).map(|index| (found[index] - expected[index]).abs());
            assert!(error.fold(0.0, f32::max) < 0.05, "{rate}");
        }
    }

    #[test]
    fn a_tone_above_the_new_range_is_removed_and_not_folded_down() {
        let found = resample(&tone(12_000.0, 48_000), 48_000, 16_000).unwrap();
        assert!(found[200..7_800].iter().all(|sample| sample.abs() < 1e-3));
    }

    #[test]
    fn channels_are_averaged() {
        let clip = Media::from_samples(&[1.0, 0.0, -0.5, -0.25], 8_000, 2).unwrap();
        assert!(matches!(clip, Media::Audio { samples, .. } if samples == [0.5, -0.375]));
    }

    #[test]
    fn a_bad_clip_is_refused_with_its_cause() {
        for (samples, rate, channels, cause) in [
            (&[][..], 8_000, 1, "empty"),
            (&[0.0], 0, 1, "sample rate is 0"),
            (&[0.0], 8_000, 0, "channels is 0"),
            (&[0.0; 3], 8_000, 2, "do not divide"),
            (&[0.0, f32::NAN], 8_000, 1, "sample 1 is NaN"),
            (&[12_000.0], 8_000, 1, "between -1 and 1"),
            (&vec![0.0; 4_000 * 1_801], 4_000, 1, "seconds is 1801"),
        ] {
            let error = Media::from_samples(samples, rate, channels).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
