//! Every way to send the same picture or sound gives the same reply.

use files::media::Media;
use image::{DynamicImage, RgbImage};
use remotemedia_plugin_sdk::types::{ImageFormat, PixelFormat};
use serde_json::json;

use crate::samples::{
    audio_frame, base64, encoded, image_frame, png, png_frame, sound, video_frame, wav,
};
use crate::{
    AUDIO, QUESTION, SAMPLE_RATE, VISION, answer, image_part, picture, request, session, text_part,
};

#[test]
fn encoded_and_raw_images_are_alike() {
    let picture = picture(10);
    let size = picture.dimensions();
    let raw = |pixel_format| ImageFormat::Raw { pixel_format };
    let rgba = DynamicImage::from(picture.clone()).into_rgba8();
    let expected = answer(VISION, [png_frame(&picture)]);
    assert_ne!(expected, answer(VISION, []));
    for frame in [
        image_frame(
            encoded(&picture, image::ImageFormat::WebP),
            ImageFormat::WebP,
            size,
        ),
        image_frame(picture.to_vec(), raw(PixelFormat::Rgb24), size),
        image_frame(rgba.to_vec(), raw(PixelFormat::Rgba32), size),
        video_frame(picture.to_vec(), PixelFormat::Rgb24, size),
        // The content decides, not the label.
        image_frame(png(&picture), ImageFormat::Jpeg, (0, 0)),
    ] {
        assert_eq!(answer(VISION, [frame]), expected);
    }

    let jpeg = encoded(&picture, image::ImageFormat::Jpeg);
    let decoded = image::load_from_memory(&jpeg).unwrap().into_rgb8();
    assert_eq!(
        answer(VISION, [image_frame(jpeg, ImageFormat::Jpeg, size)]),
        answer(VISION, [png_frame(&decoded)])
    );
}

#[test]
fn yuv_video_has_its_colours() {
    // Pure red is (81, 90, 240) in BT.601.
    let red = answer(
        VISION,
        [png_frame(&RgbImage::from_pixel(4, 4, [255, 0, 0].into()))],
    );
    let planar = [&[81; 16][..], &[90; 4], &[240; 4]].concat();
    let paired = [vec![81; 16], [90, 240].repeat(4)].concat();
    assert_eq!(
        answer(VISION, [video_frame(planar, PixelFormat::I420, (4, 4))]),
        red
    );
    assert_eq!(
        answer(
            VISION,
            [video_frame(paired.clone(), PixelFormat::NV12, (4, 4))]
        ),
        red
    );
    assert_ne!(
        answer(VISION, [video_frame(paired, PixelFormat::I420, (4, 4))]),
        red
    );
}

#[test]
fn the_latest_video_frame_wins() {
    let frame = |seed| video_frame(picture(seed).to_vec(), PixelFormat::Rgb24, (48, 40));
    assert_eq!(
        answer(VISION, (0..200).map(frame)),
        answer(VISION, [frame(199)])
    );
}

#[test]
fn content_parts_are_like_frames() {
    let expected = answer(VISION, [png_frame(&picture(11))]);
    let parts = [image_part(&png(&picture(11))), text_part(QUESTION)];
    let seeing = session(VISION, json!({}));
    assert_eq!(
        seeing.json(request(parts.clone())).ok().ended().spoken(),
        expected
    );
    assert!(seeing.history().is_empty());
    assert_eq!(
        seeing.json(json!({"content": parts})).ok().ended().spoken(),
        expected
    );

    let clip = sound(300.0, 2, SAMPLE_RATE);
    let audio = json!({"data": base64(&wav(&clip, SAMPLE_RATE)), "format": "wav"});
    let parts = [
        json!({"type": "input_audio", "input_audio": audio}),
        text_part(QUESTION),
    ];
    assert_eq!(
        session(AUDIO, json!({}))
            .json(request(parts))
            .ok()
            .ended()
            .spoken(),
        answer(AUDIO, [audio_frame(&clip, SAMPLE_RATE, 1)])
    );
}

#[test]
fn a_content_part_may_be_longer_than_any_text() {
    let mut file = png(&picture(12));
    file.resize(13 << 20, 0);
    let parts = [image_part(&file), text_part(QUESTION)];
    let reply = session(VISION, json!({})).json(request(parts)).ok();
    assert_eq!(reply.spoken(), answer(VISION, [png_frame(&picture(12))]));
}

#[test]
fn audio_is_joined_downmixed_and_resampled() {
    let clip = sound(400.0, 2, 48_000);
    let at_model_rate = Media::from_samples(&clip, 48_000, 1)
        .unwrap()
        .resampled(SAMPLE_RATE);
    let Ok(Media::Audio { samples, .. }) = at_model_rate else {
        panic!("the clip was not resampled");
    };
    let expected = answer(AUDIO, [audio_frame(&samples, SAMPLE_RATE, 1)]);
    assert_ne!(
        answer(AUDIO, [audio_frame(&clip, SAMPLE_RATE, 1)]),
        expected
    );

    // A microphone's frames: 20 ms of stereo, here with one silent channel.
    let stereo: Vec<f32> = clip.iter().flat_map(|sample| [0.0, 2.0 * sample]).collect();
    let frames = stereo
        .chunks(2 * 960)
        .map(|frame| audio_frame(frame, 48_000, 2));
    assert_eq!(answer(AUDIO, frames), expected);
}
