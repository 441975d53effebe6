//! Images that would not fit are scaled down.

use serde_json::{Value, json};
use test_support::Session;

use crate::{QUESTION, VISION, image_part, request, samples, session, text_part};

const ANY_SIZE: &str = "tiny-any-size-mmproj";

fn photo_request(width: u32, height: u32) -> Value {
    let photo = samples::png(&samples::picture(1, width, height));
    request([image_part(&photo), text_part(QUESTION)])
}

fn cells(session: &Session, request: Value) -> usize {
    let reply = session.command("render", request);
    let tokens = reply.one("render")["tokens"].as_array().unwrap();
    tokens.iter().filter(|&token| token == -1).count()
}

#[test]
fn a_photo_takes_at_most_half_the_context_and_a_small_image_keeps_its_size() {
    let session = session(ANY_SIZE, json!({"context_size": 512}));
    // Ten rows of twelve patches, and a break between the rows.
    assert_eq!(cells(&session, photo_request(48, 40)), 129);
    assert!((180..=256).contains(&cells(&session, photo_request(640, 480))));
    assert_eq!(
        session
            .json(photo_request(640, 480))
            .ok()
            .stat("completion_tokens"),
        24
    );
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn what_lay_in_fresh_memory_does_not_reach_a_photo() {
    use test_support::child::{assert_exit_code, run_alone};

    let output = run_alone(
        "scaling::what_lay_in_fresh_memory_does_not_reach_a_photo",
        || {
            // Allocations are filled with the complement of the low byte: all ones, a NaN.
            // SAFETY: it only sets a number in the allocator.
            assert_eq!(unsafe { libc::mallopt(libc::M_PERTURB, 0x100) }, 1);
            let session = session(ANY_SIZE, json!({"context_size": 512}));
            let reply = session.json(photo_request(640, 480)).ok();
            assert_eq!(reply.stat("completion_tokens"), 24);
        },
    );
    assert_exit_code(&output, 0);
}

#[test]
fn image_max_tokens_is_kept_whatever_the_shape() {
    for limit in [40, 100, 600] {
        let session = session(ANY_SIZE, json!({"image_max_tokens": limit}));
        for (width, height) in [(640, 480), (900, 60), (60, 900)] {
            let cells = cells(&session, photo_request(width, height));
            assert!(
                (limit / 3..=limit).contains(&cells),
                "{cells} of {limit} at {width} by {height}"
            );
        }
    }
}

#[test]
fn a_projector_of_one_size_says_that_it_cannot_keep_the_limit() {
    let reply = session(VISION, json!({"image_max_tokens": 8}))
        .json(photo_request(48, 40))
        .ended();
    assert!(
        reply
            .error()
            .contains("image_max_tokens is 8, but this projector needs 16"),
        "{reply:?}"
    );
}
