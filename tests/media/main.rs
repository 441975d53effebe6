//! Images and audio, on tiny projectors with random weights, and on SmolVLM.

mod conversation;
mod inputs;
mod reference;
mod refusals;
mod samples;
mod scaling;
mod trained;

use image::RgbImage;
use serde_json::{Value, json};
use test_support::{Frame, GENERATION, Reply, Session, merged, model};

const VISION: &str = "tiny-vision-mmproj";
const AUDIO: &str = "tiny-audio-mmproj";
const QUESTION: &str = "What is this?";
const MARKER: &str = "<__media__>";
const SAMPLE_RATE: u32 = 16_000;

fn session(projector: &str, params: Value) -> Session {
    let defaults = json!({
        "mmproj_path": model(projector),
        "backend": {"cache_type_k": "f32", "cache_type_v": "f32", "flash_attention": false, "threads": 1},
    });
    Session::greedy(GENERATION, "tiny-llama", merged(defaults, params))
}

fn picture(seed: u64) -> RgbImage {
    samples::picture(seed, 48, 40)
}

/// Sends media frames, which get no answer, and then a turn.
#[track_caller]
fn ask(session: &Session, media: impl IntoIterator<Item = Frame>, text: &str) -> Reply {
    for frame in media {
        let reply = session.send(frame);
        assert!(reply.frames.is_empty(), "{reply:?}");
    }
    session.turn(text)
}

/// What a new conversation says about the media.
#[track_caller]
fn answer(projector: &str, media: impl IntoIterator<Item = Frame>) -> String {
    ask(&session(projector, json!({})), media, QUESTION).spoken()
}

fn image_part(file: &[u8]) -> Value {
    let url = format!("data:image/png;base64,{}", samples::base64(file));
    json!({"type": "image_url", "image_url": {"url": url}})
}

fn text_part(text: &str) -> Value {
    json!({"type": "text", "text": text})
}

fn request(parts: impl Into<Vec<Value>>) -> Value {
    json!({"messages": [{"role": "user", "content": parts.into()}]})
}
