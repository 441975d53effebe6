//! The frames of detectors and recognisers, good and bad.

use serde_json::json;
use test_support::child::{assert_exit_code, run_alone};
use test_support::{Frame, GENERATION, Session, model};

use crate::{STORY, line, story};

fn audio() -> Frame {
    Frame::Audio {
        samples: vec![0.1; 512].into(),
        sample_rate: 16_000,
        channels: 1,
        stream_id: None,
        timestamp_us: None,
        arrival_ts_us: None,
        metadata: None,
    }
}

#[test]
fn bad_frames_get_an_error_and_change_nothing() {
    let mut line = story(json!({}));
    let bad = [
        (json!({"has_speech": "yes"}), "has_speech"),
        (
            json!({"has_speech": true, "samples": -1, "sample_rate": 16_000}),
            "samples",
        ),
        (
            json!({"has_speech": true, "samples": 1e300, "sample_rate": 1}),
            "samples",
        ),
        (
            json!({"has_speech": true, "samples": 512, "sample_rate": 0}),
            "sample_rate",
        ),
        (
            json!({"type": "turn_classification", "prob_endpoint": 2}),
            "prob_endpoint",
        ),
        (json!({"text": 5, "is_final": true}), "text"),
        (
            json!({"text": "stop ".repeat(20_000), "is_final": true}),
            "limit",
        ),
        (json!({"text": "a\0", "is_final": true}), "NUL"),
        (json!({"command": "playback", "playing": 1}), "boolean"),
        (json!({"command": "speak"}), "text"),
        (json!({"prompt": "Hi", "temperature": "hot"}), "temperature"),
        (json!({"nothing": 1}), "prompt"),
        (
            json!({"command": "regenerate", "temperature": "hot"}),
            "temperature",
        ),
    ];
    for (frame, cause) in bad {
        let reply = line.session.json(frame);
        assert!(
            reply.error().contains(cause) && reply.frames.len() == 1,
            "{reply:?}"
        );
    }
    assert_eq!(line.answer().ok().ended().spoken(), STORY.repeat(4));
}

#[test]
fn bad_params_name_their_key() {
    for (turn_taking, cause) in [
        (json!({"min_silence_ms": 3000}), "max_silence_ms"),
        (
            json!({"interruptions": "some"}),
            "turn_taking.interruptions",
        ),
        (json!("yes"), "turn_taking"),
    ] {
        let params = json!({"model_path": model("tiny-llama"), "turn_taking": turn_taking});
        assert!(Session::refusal(GENERATION, params).contains(cause));
    }
    let session = Session::tiny(json!({"turn_taking": false}));
    assert!(
        session
            .command("playback", json!({"playing": true}))
            .error()
            .contains("turn_taking")
    );
}

#[test]
fn a_sound_is_an_empty_final_and_a_correction_is_a_partial() {
    let session = Session::tiny(json!({}));
    for text in ["[BLANK_AUDIO]", "(wind blowing)", "♪", "."] {
        assert!(
            session
                .json(json!({"text": text, "is_final": true}))
                .frames
                .is_empty(),
            "{text}"
        );
    }
    let correction =
        json!({"type": "correction", "text": "is it", "stable_text": "is", "unstable_text": " it"});
    assert!(session.json(correction).frames.is_empty());
    session.finish_work_ahead();
    assert!(
        session
            .json(json!({"text": "Is it?", "is_final": true}))
            .stat("ahead_tokens")
            > 0
    );
    assert_eq!(session.history().len(), 2);
}

#[test]
fn a_detectors_audio_is_passed_over() {
    let plain = Session::tiny(json!({}));
    assert!(plain.json(json!({"has_speech": false})).frames.is_empty());
    assert!(plain.send(audio()).frames.is_empty());
    assert!(
        line("Hi.", json!({}))
            .session
            .send(audio())
            .frames
            .is_empty()
    );
}

#[test]
fn an_audio_projector_is_given_the_speech_and_not_the_silence() {
    let media_after = |has_speech: bool| {
        let mut line = line("Hi.", json!({"mmproj_path": model("tiny-audio-mmproj")}));
        for _ in 0..20 {
            assert!(
                line.report(has_speech, 32)
                    .session
                    .send(audio())
                    .frames
                    .is_empty()
            );
        }
        line.speech(32).last("Hello").answer().ok();
        line.session.history()[0]["media"]
            .as_array()
            .map_or(0, Vec::len)
    };
    assert_eq!((media_after(true), media_after(false)), (1, 0));
}

#[cfg(target_os = "linux")]
#[test]
fn memory_stays_flat_over_an_hour_of_reports() {
    let resident_pages = || -> u64 {
        let counts = std::fs::read_to_string("/proc/self/statm").unwrap();
        counts.split(' ').nth(1).unwrap().parse().unwrap()
    };
    let output = run_alone("frames::memory_stays_flat_over_an_hour_of_reports", || {
        let mut line = line("Hi.", json!({}));
        line.json(json!({"command": "playback", "playing": true}));
        let mut pass_minutes = |minutes: u32| {
            for index in 0..minutes * 60 {
                line.speech(300)
                    .silence(700)
                    .last(["Mm-hm.", ""][index as usize % 2]);
                line.speech(32).session.send(audio());
            }
            resident_pages()
        };
        let (before, after) = (pass_minutes(5), pass_minutes(60));
        assert!(after < before + 256, "{before} pages, and then {after}");
    });
    assert_exit_code(&output, 0);
}
