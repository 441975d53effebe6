//! Media in the history: its tokens, its cache, and saving it.

use remotemedia_plugin_sdk::types::PixelFormat;
use serde_json::json;
use test_support::Session;

use crate::samples::{audio_frame, png_frame, sound, video_frame};
use crate::{AUDIO, MARKER, QUESTION, SAMPLE_RATE, VISION, ask, picture, session};
use test_support::child::{assert_exit_code, run_alone};

const IMAGE_CELLS: u64 = 16;

fn show(session: &Session, seed: u64) -> test_support::Reply {
    ask(session, [png_frame(&picture(seed))], QUESTION)
}

#[test]
fn an_image_counts_its_tokens_and_stays_cached() {
    let plain = session(VISION, json!({}))
        .turn(QUESTION)
        .stat("prompt_tokens");
    let seeing = session(VISION, json!({}));
    let first = show(&seeing, 20).stat("prompt_tokens");
    let around = "<start_of_image><end_of_image>".len() as u64;
    assert_eq!(first, plain + IMAGE_CELLS + around);
    assert!(seeing.turn("And?").stat("cached_tokens") >= first);
}

#[test]
fn media_already_seen_is_not_encoded_again() {
    let output = run_alone(
        "conversation::media_already_seen_is_not_encoded_again",
        || {
            let seeing = session(VISION, json!({}));
            show(&seeing, 1);
            show(&seeing, 1);
            seeing
                .command("system_prompt", json!({"text": "This empties the cache."}))
                .ok();
            show(&seeing, 2);
            show(&session(VISION, json!({})), 2);
        },
    );
    assert_exit_code(&output, 0);
    let log = String::from_utf8_lossy(&output.stderr);
    assert_eq!(log.matches("encoding 16 cells of media").count(), 2);
}

#[test]
fn rollback_and_regenerate_keep_the_right_images() {
    let direct = session(VISION, json!({}));
    show(&direct, 21);
    let expected = show(&direct, 23);

    let winding = session(VISION, json!({}));
    show(&winding, 21);
    assert_ne!(show(&winding, 22).spoken(), expected.spoken());
    winding.command("rollback", json!({"turns": 1})).ok();
    for reply in [
        show(&winding, 23),
        winding.command("regenerate", json!({})).ok(),
    ] {
        assert_eq!(reply.spoken(), expected.spoken());
        assert_eq!(reply.stat("prompt_tokens"), expected.stat("prompt_tokens"));
    }
}

#[test]
fn reset_forgets_media_that_waits() {
    let seeing = session(VISION, json!({}));
    seeing.send(png_frame(&picture(24))).ok();
    seeing.command("reset", json!({})).ok();
    assert_eq!(seeing.turn(QUESTION).spoken(), crate::answer(VISION, []));
}

#[test]
fn old_images_leave_a_full_context() {
    let seeing = session(VISION, json!({"context_size": 256}));
    for seed in 30..38 {
        let reply = show(&seeing, seed);
        assert_eq!(reply.stat("completion_tokens"), 24);
        assert!(reply.stat("prompt_tokens") + 24 <= 256);
    }
    let crowd = (0..8).map(|seed| png_frame(&picture(seed)));
    crowd.for_each(|frame| drop(seeing.send(frame).ok()));
    assert_eq!(
        seeing.text(QUESTION).ended().one("error")["code"],
        "context_overflow"
    );
    assert_eq!(show(&seeing, 38).stat("completion_tokens"), 24);
}

#[test]
fn an_image_is_saved_with_its_conversation() {
    let folder = tempfile::tempdir().unwrap();
    let params = json!({"state_dir": folder.path()});
    let original = session(VISION, params.clone());
    show(&original, 40);
    original.command("save", json!({"name": "a"})).ok();
    let expected = original.turn("And?").spoken();

    // Other cache types have another engine, which cannot use the saved cache.
    let f16 = json!({"state_dir": folder.path(), "backend": {"threads": 1}});
    let [same, other] = [params, f16].map(|params| {
        let resumed = session(VISION, params);
        resumed.command("load", json!({"name": "a"})).ok();
        resumed.turn("And?")
    });
    assert_eq!(same.spoken(), expected);
    assert_eq!(other.stat("prompt_tokens"), same.stat("prompt_tokens"));
}

#[test]
fn a_turn_that_fails_in_the_engine_leaves_the_conversation_as_it_was() {
    let seeing = session(VISION, json!({"batch_size": IMAGE_CELLS / 2}));
    seeing.turn("Hello");
    let before = seeing.transcript();
    for has_partial in [false, true] {
        seeing.send(png_frame(&picture(50))).ok();
        if has_partial {
            seeing.command("partial", json!({"text": QUESTION}));
            seeing.finish_work_ahead();
        }
        assert!(seeing.text(QUESTION).ended().error().contains("batch_size"));
        assert_eq!(seeing.transcript(), before);
    }
    seeing.turn("And?");
}

#[test]
fn a_prompt_that_ends_in_media_is_refused() {
    let template = "{% for message in messages %}{{ message.content }}{% endfor %}";
    let hearing = session(AUDIO, json!({"chat_template": template}));
    hearing
        .send(audio_frame(&sound(300.0, 1, SAMPLE_RATE), SAMPLE_RATE, 1))
        .ok();
    let reply = hearing.text(&format!("Listen: {MARKER}")).ended();
    assert!(reply.error().contains("ends in an image or a clip"));
    hearing.turn("Hello");
}

#[test]
fn a_camera_does_not_queue_an_encode_for_each_partial() {
    let output = run_alone(
        "conversation::a_camera_does_not_queue_an_encode_for_each_partial",
        || {
            let frame = |seed| video_frame(picture(seed).into_raw(), PixelFormat::Rgb24, (48, 40));
            let watching = session(VISION, json!({}));
            for seed in 0..10 {
                watching.send(frame(seed)).ok();
                let words = format!("What is {seed}");
                watching.json(json!({"text": words, "is_final": false}));
                watching.finish_work_ahead();
            }
            let reply = watching.turn(QUESTION).spoken();
            assert_eq!(reply, crate::answer(VISION, [frame(9)]));
        },
    );
    assert_exit_code(&output, 0);
    let log = String::from_utf8_lossy(&output.stderr);
    assert_eq!(log.matches("encoding 16 cells of media").count(), 2);
}

#[test]
fn an_encode_that_was_given_up_is_done_again_when_it_is_needed() {
    let clip = |hertz| audio_frame(&sound(hertz, 40, SAMPLE_RATE), SAMPLE_RATE, 1);
    let hearing = session(AUDIO, json!({}));
    for _ in 0..5 {
        hearing.send(clip(410.0)).ok();
        hearing.command("partial", json!({"text": QUESTION}));
        hearing.command("info", json!({}));
        hearing.command("reset", json!({}));
    }
    // Another thread count has another projector, which remembers nothing.
    let backend = json!({"cache_type_k": "f32", "cache_type_v": "f32", "flash_attention": false});
    let fresh = session(AUDIO, json!({"backend": backend}));
    let [again, expected] = [hearing, fresh].map(|it| ask(&it, [clip(410.0)], QUESTION).spoken());
    assert_eq!(again, expected);
}
