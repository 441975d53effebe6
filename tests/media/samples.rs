//! Pictures and sounds, as files and as frames.

use std::io::Cursor;

use base64::Engine;
use image::RgbImage;
use remotemedia_plugin_sdk::types::{ImageFormat, PixelFormat};
use test_support::Frame;

/// Coloured squares, which differ for each seed.
pub fn picture(seed: u64, width: u32, height: u32) -> RgbImage {
    RgbImage::from_fn(width, height, |x, y| {
        let mut random = fastrand::Rng::with_seed(seed << 32 | u64::from((x / 8) << 16 | (y / 8)));
        [(); 3].map(|()| random.u8(..)).into()
    })
}

pub fn encoded(picture: &RgbImage, format: image::ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    picture.write_to(&mut file, format).unwrap();
    file.into_inner()
}

pub fn png(picture: &RgbImage) -> Vec<u8> {
    encoded(picture, image::ImageFormat::Png)
}

pub fn image_frame(data: Vec<u8>, format: ImageFormat, (width, height): (u32, u32)) -> Frame {
    Frame::Image {
        data,
        format,
        width,
        height,
        timestamp_us: None,
        stream_id: None,
        metadata: None,
    }
}

pub fn png_frame(picture: &RgbImage) -> Frame {
    image_frame(png(picture), ImageFormat::Png, picture.dimensions())
}

pub fn video_frame(pixel_data: Vec<u8>, format: PixelFormat, (width, height): (u32, u32)) -> Frame {
    Frame::Video {
        pixel_data,
        width,
        height,
        format,
        codec: None,
        frame_number: 0,
        timestamp_us: 0,
        is_keyframe: true,
        stream_id: None,
        arrival_ts_us: None,
    }
}

/// A tone that rises from `hertz`, with a little noise.
pub fn sound(hertz: f64, seconds: u32, rate: u32) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(1);
    let sample = |index| {
        let time = f64::from(index) / f64::from(rate);
        let phase = std::f64::consts::TAU * hertz * time * (1.0 + time / 2.0);
        0.5 * phase.sin() as f32 + 0.01 * random.f32()
    };
    (0..seconds * rate).map(sample).collect()
}

pub fn wav(samples: &[f32], sample_rate: u32) -> Vec<u8> {
    let spec = hound::WavSpec {
        channels: 1,
        sample_rate,
        bits_per_sample: 32,
        sample_format: hound::SampleFormat::Float,
    };
    let mut file = Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut file, spec).unwrap();
    samples
        .iter()
        .for_each(|&sample| writer.write_sample(sample).unwrap());
    writer.finalize().unwrap();
    file.into_inner()
}

pub fn audio_frame(samples: &[f32], sample_rate: u32, channels: u32) -> Frame {
    Frame::Audio {
        samples: samples.into(),
        sample_rate,
        channels,
        stream_id: None,
        timestamp_us: None,
        arrival_ts_us: None,
        metadata: None,
    }
}

pub fn base64(bytes: &[u8]) -> String {
    base64::engine::general_purpose::STANDARD.encode(bytes)
}
