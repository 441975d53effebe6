//! Media in the history: its tokens, its cache, and saving it.

use serde_json::json;
use test_support::Session;

use crate::child::{assert_exit_code, run_alone};
use crate::samples::png_frame;
use crate::{QUESTION, VISION, ask, picture, session};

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
