//! The file: its format, its name, and damage to it.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;
use test_support::{GENERATION, Session, model};

use crate::{NEXT, Store, load, read, resume, rewrite, save};

#[track_caller]
fn assert_names(message: &str, cause: &str) {
    assert!(message.contains(cause), "{cause:?} is not in {message:?}");
}

#[test]
fn a_file_of_version_1_is_read_and_written_alike() {
    let fixture =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/saved/version-1.conversation");
    let store = Store::new();
    fs::create_dir(store.folder()).unwrap();
    fs::copy(&fixture, store.file("a")).unwrap();
    let session = store.session(
        "tiny-llama",
        json!({"mmproj_path": model("tiny-vision-mmproj")}),
    );
    assert_eq!(resume(&session), 0);

    let rendered = session.command("render", json!({"text": NEXT})).ok();
    for part in [
        "Be brief.",
        "Which café is this?",
        "look_up",
        "It is the red one.",
        "It is Monday.",
    ] {
        assert_names(rendered.one("render")["prompt"].as_str().unwrap(), part);
    }
    save(&session, "again").ok();
    assert_eq!(
        read(&store.file("again")).0["conversation"],
        read(&fixture).0["conversation"]
    );
    session.turn(NEXT);

    let blind = store.session("tiny-llama", json!({}));
    assert_names(load(&blind, "a").error(), "mmproj_path");
    assert!(blind.history().is_empty());
}

#[test]
fn a_damaged_file_leaves_the_live_conversation_as_it_was() {
    let store = Store::new();
    store.saved_session("tiny-llama", json!({}));
    let [live, undisturbed] = [(); 2].map(|()| store.session("tiny-llama", json!({})));
    live.turn("Hello.");
    undisturbed.turn("Hello.");

    let whole = fs::read(store.file("a")).unwrap();
    let flipped = |index: usize| {
        let mut file = whole.clone();
        file[index] ^= 2;
        file
    };
    for (file, cause) in [
        (Vec::new(), "is damaged"),
        (b"<html>".to_vec(), "not a saved conversation"),
        (whole[..150].to_vec(), "checksum"),
        (whole[..whole.len() - 1].to_vec(), "checksum"),
        (flipped(150), "checksum"),
        (flipped(whole.len() / 2), "checksum"),
        (
            flipped("llama-cpp conversation ".len()),
            "has format version 3",
        ),
    ] {
        fs::write(store.file("b"), file).unwrap();
        let reply = load(&live, "b");
        assert_names(reply.error(), cause);
        assert_eq!(reply.frames.len(), 1);
    }
    rewrite(store.file("a"), |record, _| {
        record["conversation"]["messages"][0]["media"] = json!(["lost"])
    });
    assert_names(load(&live, "a").error(), "damaged");
    rewrite(store.file("a"), |record, _| {
        record["conversation"]["messages"] = 7.into()
    });
    assert_names(load(&live, "a").error(), "damaged");
    assert_names(
        load(&live, "absent").error(),
        "no conversation named \"absent\"",
    );

    assert_eq!(live.history(), undisturbed.history());
    assert_eq!(live.turn(NEXT).spoken(), undisturbed.turn(NEXT).spoken());
}

#[test]
fn a_name_cannot_leave_the_folder() {
    let store = Store::new();
    let session = store.saved_session("tiny-llama", json!({}));
    let outside = store.0.path().join("outside");
    let long = "n".repeat(129);
    for name in [
        "",
        "..",
        "../outside",
        outside.to_str().unwrap(),
        "a/b",
        "..\\outside",
        ".hidden",
        &long,
    ] {
        for reply in [save(&session, name), load(&session, name)] {
            assert_names(reply.error(), "not a valid conversation name");
        }
    }
    assert_eq!(fs::read_dir(&store.0).unwrap().count(), 1);
    assert_eq!(fs::read_dir(store.folder()).unwrap().count(), 1);
    for name in ["call 2.1", "ana@example.org", "会话"] {
        save(&session, name).ok();
        assert_eq!(load(&session, name).one("loaded")["name"], name);
    }
}

#[cfg(unix)]
#[test]
fn a_link_is_not_followed_and_a_file_is_private() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let store = Store::new();
    let session = store.saved_session("tiny-llama", json!({}));
    let outside = store.0.path().join("outside");
    fs::write(&outside, "untouched").unwrap();
    symlink(&outside, store.file("link")).unwrap();
    assert_names(load(&session, "link").error(), "symbolic link");
    save(&session, "link").ok();
    assert_eq!(fs::read_to_string(outside).unwrap(), "untouched");
    assert_eq!(
        fs::metadata(store.file("link"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
}

#[test]
fn a_folder_that_is_missing_from_the_params_or_unusable_is_named() {
    let without = Session::greedy(GENERATION, "tiny-llama", json!({}));
    assert_names(save(&without, "a").error(), "state_dir");
    assert_names(load(&without, "a").error(), "state_dir");

    let store = Store::new();
    fs::write(store.folder(), "a file").unwrap();
    let session = store.session("tiny-llama", json!({}));
    session.turn("Hello.");
    assert_names(save(&session, "a").error(), "cannot write");
    assert_eq!(session.history().len(), 2);
}

#[test]
fn a_reader_never_sees_half_a_file() {
    let store = Store::new();
    let writer = store.saved_session("tiny-llama", json!({}));
    let reader = store.session("tiny-llama", json!({}));
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                resume(&reader);
            }
        });
        let replies: Vec<_> = (0..20).map(|_| save(&writer, "a")).collect();
        is_done.store(true, Ordering::Relaxed);
        replies.into_iter().for_each(|reply| drop(reply.ok()));
    });
    assert_eq!(fs::read_dir(store.folder()).unwrap().count(), 1);
}
