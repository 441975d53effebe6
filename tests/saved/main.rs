//! The `save` and `load` commands.

mod files;
mod resuming;

use std::path::PathBuf;

use serde_json::{Value, json};
use tempfile::TempDir;
use test_support::{GENERATION, Reply, Session, merged};

const NEXT: &str = "And then?";

/// Greedy text that is the same in a batch of any shape.
fn exact_backend() -> Value {
    json!({"cache_type_k": "f32", "cache_type_v": "f32", "threads": 1, "parallel": 2})
}

/// A `state_dir` that does not exist yet, inside a folder that nothing else writes to.
struct Store(TempDir);

impl Store {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn folder(&self) -> PathBuf {
        self.0.path().join("state")
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder().join(format!("{name}.conversation"))
    }

    fn session(&self, model: &str, params: Value) -> Session {
        let defaults = json!({"state_dir": self.folder(), "backend": exact_backend()});
        Session::greedy(GENERATION, model, merged(defaults, params))
    }

    /// A conversation of two turns, which is saved as `a`.
    fn saved_session(&self, model: &str, params: Value) -> Session {
        let session = self.session(model, params);
        session
            .command("system_prompt", json!({"text": "Tell long stories."}))
            .ok();
        session.turn("Tell me of a fox.");
        session.turn("Where did it go?");
        assert_eq!(save(&session, "a").one("saved")["name"], "a");
        session
    }
}

fn save(session: &Session, name: &str) -> Reply {
    session.command("save", json!({"name": name}))
}

fn load(session: &Session, name: &str) -> Reply {
    session.command("load", json!({"name": name}))
}

/// Loads `a`, and gives the number of tokens that came with their cache.
#[track_caller]
fn resume(session: &Session) -> u64 {
    load(session, "a").one("loaded")["cached_tokens"]
        .as_u64()
        .unwrap()
}

/// Changes a file's record and state, and gives it the checksum that fits.
fn rewrite(path: PathBuf, change: impl FnOnce(&mut Value, &mut Vec<u8>)) {
    use sha2::Digest;
    let (mut record, mut state) = read(&path);
    change(&mut record, &mut state);
    let body = [format!("{record}\n").into_bytes(), state].concat();
    let digest: String = sha2::Sha256::digest(&body)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let head = format!("llama-cpp conversation 1\nsha256 {digest}\n");
    std::fs::write(path, [head.into_bytes(), body].concat()).unwrap();
}

fn read(path: &std::path::Path) -> (Value, Vec<u8>) {
    let file = std::fs::read(path).unwrap();
    let parts: Vec<_> = file.splitn(4, |&byte| byte == b'\n').collect();
    assert_eq!(parts[0], b"llama-cpp conversation 1");
    (serde_json::from_slice(parts[2]).unwrap(), parts[3].to_vec())
}
