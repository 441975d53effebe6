//! A bad day: each fault gets a clear error, the process lives, and nobody else loses anything.

mod frames;
mod gguf;
mod lifetime;
mod limits;
mod long_text;
mod model_files;
mod panics;
mod tools;

use serde_json::{Value, json};
use test_support::{GENERATION, Reply, Session, merged};

const FIRST: &str = "Tell me about the weather in spring.";
const SECOND: &str = "And in autumn?";

/// Greedy text that is the same in a batch of any shape.
fn exact(params: Value) -> Value {
    let backend = json!({"cache_type_k": "f32", "cache_type_v": "f32", "threads": 1});
    let backend = merged(backend, params.get("backend").cloned().unwrap_or(json!({})));
    merged(params, json!({"backend": backend}))
}

fn tiny(params: Value) -> Session {
    Session::greedy(GENERATION, "tiny-llama", exact(params))
}

/// A conversation that is half way through when a fault happens.
struct Witness {
    session: Session,
    expected: String,
}

impl Witness {
    fn new(params: Value) -> Self {
        let undisturbed = tiny(params.clone());
        undisturbed.turn(FIRST);
        let expected = undisturbed.turn(SECOND).spoken();
        let session = tiny(params);
        session.turn(FIRST);
        Self { session, expected }
    }

    #[track_caller]
    fn lost_nothing(self) {
        assert_eq!(self.session.turn(SECOND).spoken(), self.expected);
        assert_eq!(self.session.history().len(), 4);
    }
}

#[track_caller]
fn assert_names(message: &str, cause: &str) {
    assert!(message.contains(cause), "{cause:?} is not in {message:?}");
}

#[track_caller]
fn assert_error(reply: &Reply, code: &str, cause: &str) {
    assert_names(reply.error(), cause);
    assert_eq!(reply.one("error")["code"], code, "{}", reply.error());
}
