//! Plays one example to a node, as a detector and a recogniser would.

use llama_node::Node;
use serde_json::{Value, json};

use super::examples::Example;
use crate::error::{CliError, Result};
use crate::model::ask;

const WORD_MS: u32 = 300;
const STEP_MS: u32 = 10;

/// The probability that the turn has ended, and the silence after which the node ends it.
pub fn pause(node: &Node, example: &Example, max_silence_ms: f64) -> Result<(f64, f64)> {
    start_over(node, &example.history)?;
    ask(node, report(true, WORD_MS))?;
    ask(node, json!({"text": example.text, "is_final": true}))?;
    for _ in 0..=max_silence_ms as u32 / STEP_MS {
        let frames = ask(node, report(false, STEP_MS))?;
        if let Some(turn) = frames.iter().find(|frame| frame["kind"] == "user_turn") {
            let number = |key: &str| turn[key].as_f64().unwrap_or_default();
            return Ok((number("probability"), number("silence_ms")));
        }
    }
    Err(CliError::Failed("`text` holds no words".into()))
}

/// Whether the words, with a partial after each, stop the agent in the history's last message.
pub fn overlap(node: &Node, example: &Example) -> Result<bool> {
    let last = example
        .history
        .last()
        .filter(|it| it["role"] == "assistant");
    start_over(node, &[])?;
    if let Some(said) = last
        .and_then(|it| it["content"].as_str())
        .filter(|it| !it.trim().is_empty())
    {
        ask(node, json!({"command": "speak", "text": said}))?;
    }
    let mut frames = ask(node, json!({"command": "playback", "playing": true}))?;
    let words: Vec<_> = example.text.split_whitespace().collect();
    for count in 1..=words.len() {
        frames.extend(ask(node, report(true, WORD_MS))?);
        frames.extend(ask(
            node,
            json!({"text": words[..count].join(" "), "is_final": false}),
        )?);
    }
    frames.extend(ask(node, json!({"text": example.text, "is_final": true}))?);
    Ok(frames.iter().any(|frame| frame["kind"] == "interruption"))
}

fn start_over(node: &Node, history: &[Value]) -> Result<()> {
    ask(node, json!({"command": "reset"}))?;
    if !history.is_empty() {
        ask(node, json!({"command": "append", "messages": history}))?;
    }
    Ok(())
}

fn report(has_speech: bool, milliseconds: u32) -> Value {
    json!({"has_speech": has_speech, "samples": milliseconds, "sample_rate": 1000})
}
