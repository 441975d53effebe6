//! Taking turns, and turns that the agent begins, through the built library.

mod beginning;
mod ends;
mod frames;
mod interruptions;
mod line;
mod properties;
mod waiting;

use serde_json::{Value, json};
use test_support::{Session, literal, merged};

use line::Line;

const STORY: &str = "The keeper climbed the stairs. He lit the great lamp, and all night long he \
                     watched the ships go by, far out on the black water under the stars.";

/// The agent answers everything with `reply`, which takes many reports if it is long: a job pauses
/// while 64 of its tokens are unread.
fn line(reply: &str, params: Value) -> Line {
    let defaults = json!({"turn_taking": true, "grammar": literal(reply), "max_tokens": 1000});
    Line::new(Session::tiny(merged(defaults, params)))
}

/// In the middle of the story.
fn story(params: Value) -> Line {
    let mut line = line(&STORY.repeat(4), params);
    line.says("Tell me a story.")
        .until(|reply| !reply.spoken().is_empty());
    line
}
