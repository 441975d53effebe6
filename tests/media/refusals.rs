//! Each fault has its own error, and the conversation goes on.

use std::io::ErrorKind;
use std::net::TcpListener;

use remotemedia_plugin_sdk::types::{ImageFormat, PixelFormat};
use serde_json::json;
use test_support::{GENERATION, Reply, Session, model};

use crate::samples::{audio_frame, image_frame, png, png_frame, video_frame};
use crate::{
    AUDIO, MARKER, QUESTION, SAMPLE_RATE, VISION, answer, ask, image_part, picture, request,
    session, text_part,
};

#[track_caller]
fn assert_error(reply: &Reply, code: &str, cause: &str) {
    assert!(reply.error().contains(cause), "{}", reply.error());
    assert_eq!(reply.one("error")["code"], code, "{}", reply.error());
}

#[test]
fn media_needs_a_projector() {
    let blind = Session::greedy(GENERATION, "tiny-llama", json!({}));
    assert_error(
        &blind.send(png_frame(&picture(1))),
        "no_projector",
        "mmproj_path",
    );
    let parts = [image_part(&png(&picture(1))), text_part(QUESTION)];
    assert_error(
        &blind.json(request(parts)).ended(),
        "no_projector",
        "mmproj_path",
    );
    blind.turn(QUESTION);
}

#[test]
fn a_projector_must_fit_its_model_and_the_media() {
    let params = json!({"model_path": model("distilgpt2"), "mmproj_path": model(VISION)});
    let refusal = Session::refusal(GENERATION, params);
    assert!(refusal.contains("mismatch"), "{refusal}");

    let sound = audio_frame(&[0.1; 800], SAMPLE_RATE, 1);
    assert_error(
        &session(VISION, json!({})).send(sound),
        "unsupported",
        "not support audio",
    );
    let hearing = session(AUDIO, json!({}));
    assert_error(
        &hearing.send(png_frame(&picture(1))),
        "unsupported",
        "not support images",
    );
    assert_eq!(hearing.turn(QUESTION).spoken(), answer(AUDIO, []));
}

#[test]
fn a_wrong_marker_count_is_refused() {
    let seeing = session(VISION, json!({}));
    seeing.send(png_frame(&picture(1))).ok();
    let reply = seeing.text(&format!("{MARKER} or {MARKER}?")).ended();
    assert_error(&reply, "media_markers", "2");
    assert!(seeing.history().is_empty());
}

#[test]
fn a_broken_frame_is_refused_and_the_others_still_count() {
    let seeing = session(VISION, json!({}));
    seeing.send(png_frame(&picture(1))).ok();
    let encoded = |bytes: &[u8]| image_frame(bytes.to_vec(), ImageFormat::Png, (48, 40));
    let raw = |size| {
        let pixel_format = PixelFormat::Rgb24;
        image_frame(vec![0; 12], ImageFormat::Raw { pixel_format }, size)
    };
    for (frame, cause) in [
        (encoded(&png(&picture(2))[..100]), "the image is broken"),
        (encoded(b""), "is empty"),
        (encoded(b"GIF89a"), "the data is GIF"),
        (raw((2, 3)), "needs 18 bytes, not 12"),
        (raw((16_385, 1)), "width is 16385"),
        (raw((10_000, 10_000)), "area in pixels is 100000000"),
        (
            video_frame(vec![0; 5], PixelFormat::NV12, (2, 2)),
            "needs 6 bytes, not 5",
        ),
        (
            video_frame(vec![0; 6], PixelFormat::Encoded, (2, 2)),
            "send raw pixels",
        ),
    ] {
        assert_error(&seeing.send(frame), "invalid_media", cause);
    }
    assert_eq!(
        seeing.turn(QUESTION).spoken(),
        answer(VISION, [png_frame(&picture(1))])
    );
}

#[test]
fn bad_audio_is_refused() {
    let hearing = session(AUDIO, json!({}));
    for (frame, cause) in [
        (audio_frame(&[f32::NAN; 8], SAMPLE_RATE, 1), "is NaN"),
        (audio_frame(&[0.0; 8], 0, 1), "sample rate is 0"),
        (audio_frame(&[0.0; 7], SAMPLE_RATE, 2), "do not divide"),
    ] {
        assert_error(&hearing.send(frame), "invalid_media", cause);
    }
    // mtmd asserts on a clip of one sample.
    hearing.send(audio_frame(&[0.5], SAMPLE_RATE, 1)).ok();
    assert_error(
        &hearing.text(QUESTION).ended(),
        "unusable_media",
        "too short",
    );
    assert_eq!(hearing.turn(QUESTION).spoken(), answer(AUDIO, []));
}

#[test]
fn media_that_waits_is_limited() {
    let seeing = session(VISION, json!({}));
    let dot = || png_frame(&crate::samples::picture(1, 1, 1));
    (0..64).for_each(|_| drop(seeing.send(dot()).ok()));
    assert_error(&seeing.send(dot()), "too_large", "64");
    ask(&seeing, [], QUESTION);
}

#[test]
fn decoded_media_is_limited() {
    let seeing = session(VISION, json!({}));
    let mut file = std::io::Cursor::new(Vec::new());
    image::GrayImage::new(8192, 8192)
        .write_to(&mut file, image::ImageFormat::Png)
        .unwrap();
    let largest = || image_frame(file.get_ref().clone(), ImageFormat::Png, (8192, 8192));
    (0..5).for_each(|_| drop(seeing.send(largest()).ok()));
    assert_error(&seeing.send(largest()), "too_large", "limit is 1073741824");
}

#[test]
fn no_link_or_path_is_opened() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, png(&picture(1))).unwrap();
    let path = file.path().display();

    let seeing = session(VISION, json!({}));
    let link = format!("http://{}/a.png", server.local_addr().unwrap());
    for url in [link, format!("file://{path}"), path.to_string()] {
        let part = json!({"type": "image_url", "image_url": {"url": url}});
        let reply = seeing.json(request([part, text_part(QUESTION)])).ended();
        assert_error(&reply, "invalid_media", "never opened");
    }
    assert_eq!(server.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}
