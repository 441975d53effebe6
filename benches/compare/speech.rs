//! Real recognisers, through `benches/speech.py`.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use test_support::cache_dir;

use crate::process;

/// A recogniser's frame.
#[derive(Deserialize)]
pub struct Transcript {
    pub text: String,
    pub is_final: bool,
    pub seconds: f64,
}

pub fn output_of(arguments: &[&str]) -> String {
    let output = process::python("speech.py", arguments)
        .output()
        .expect("Python starts");
    assert!(output.status.success(), "speech.py {arguments:?} failed");
    String::from_utf8(output.stdout).expect("text")
}

pub fn values<T: DeserializeOwned>(lines: &str) -> Vec<T> {
    let value = |line| serde_json::from_str(line).expect("a line of JSON");
    lines.lines().map(value).collect()
}

/// For Whisper and for Pocketsphinx, the frames of each request. They are recorded once, so that
/// every model gets the same.
pub fn recorded() -> Vec<Vec<Vec<Transcript>>> {
    let path = cache_dir().join("speech/transcripts.jsonl");
    if !path.exists() {
        std::fs::write(&path, output_of(&["record"])).expect("the cache can be written");
    }
    values(&std::fs::read_to_string(path).expect("the cache can be read"))
}
