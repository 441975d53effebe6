//! A reply that outlasts any test, and a reader that keeps up with it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use serde_json::{Value, json};
use test_support::{Frame, GENERATION, SENTINEL, Session, merged};

/// Sessions with the same `engine` number share an engine, and no others do.
pub fn open(model: &str, engine: u32, slots: u32, params: Value) -> Session {
    let backend = json!({"parallel": slots, "cache_type_k": "f32", "cache_type_v": "f32", "flash_attention": false});
    let shared = json!({"context_size": 32_000 + engine, "backend": backend, "speculative": {"kind": "off"}});
    Session::greedy(GENERATION, model, merged(shared, params))
}

pub fn stats(session: &Session) -> Value {
    session.command("stats", json!({})).one("stats").clone()
}

pub fn wait_until(is_true: impl Fn() -> bool) {
    while !is_true() {
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub struct Speaker {
    text: Arc<Mutex<String>>,
    is_stopped: Arc<AtomicBool>,
    reader: JoinHandle<()>,
}

impl Speaker {
    pub fn start(session: &Session, prompt: &str) -> Self {
        let mut call = (session.node).call(&Frame::Json(
            json!({"prompt": prompt, "max_tokens": 30_000}),
        ));
        let (text, is_stopped) = <(Arc<Mutex<String>>, Arc<AtomicBool>)>::default();
        let (heard, stops) = (text.clone(), is_stopped.clone());
        let reader = std::thread::spawn(move || {
            while !stops.load(Ordering::SeqCst) {
                match call.next_within(Duration::from_millis(5)) {
                    Ok(Some(Ok((_, Frame::Text(text))))) if text != SENTINEL => {
                        heard.lock().unwrap().push_str(&text)
                    }
                    Ok(other) => panic!("the reply ran to its end: {other:?}"),
                    Err(_) => {}
                }
            }
        });
        Self {
            text,
            is_stopped,
            reader,
        }
    }

    pub fn wait_for(&self, chars: usize) -> &Self {
        wait_until(|| self.reader.is_finished() || self.text.lock().unwrap().len() >= chars);
        self
    }

    /// Barges in, and fails if the reply had ended.
    pub fn stop(self) -> String {
        self.is_stopped.store(true, Ordering::SeqCst);
        self.reader.join().unwrap();
        self.text.lock().unwrap().clone()
    }
}
