//! Conversations on an engine of their own, checked against an engine that has cached nothing.

use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::{Value, json};

use crate::{GENERATION, Reply, STEER, Session, merged};

/// Tiny models with each kind of memory: every token, a sliding window, hybrid and recurrent.
pub const MEMORY_KINDS: [&str; 4] = ["tiny-llama", "tiny-swa", "tiny-hybrid", "tiny-mamba"];
const TINY_WIDTH: usize = 128;
/// The error that rounding may explain, as a share of a hidden state's length.
const TAP_TOLERANCE: f32 = 2e-3;
/// The tiny models' logits have a spread of 8.
const TIE_LOGITS: f32 = 1e-3;

pub struct Trial {
    model: String,
    params: Value,
}

/// Nodes share an engine only if their settings are equal, so this budget makes a new one.
fn unused_idle_budget() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(2000);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Trial {
    /// Greedy, with an f32 cache and no drafts, unless `params` differ.
    pub fn new(model: &str, params: Value) -> Self {
        let backend = json!({
            "threads": 1,
            "cache_type_k": "f32",
            "cache_type_v": "f32",
            "idle_cache_mib": unused_idle_budget(),
        });
        let changes = params.get("backend").cloned().unwrap_or(json!({}));
        let mut params = merged(json!({"speculative": {"kind": "off"}}), params);
        params["backend"] = merged(backend, changes);
        Self {
            model: model.to_owned(),
            params,
        }
    }

    /// A new conversation on the trial's engine.
    #[track_caller]
    pub fn open(&self) -> Conversation {
        self.open_with(json!({}))
    }

    #[track_caller]
    pub fn open_with(&self, changes: Value) -> Conversation {
        let params = merged(self.params.clone(), changes);
        let node_type = if params["vectors"].is_null() {
            GENERATION
        } else {
            STEER
        };
        Conversation {
            session: Session::greedy(node_type, &self.model, params.clone()),
            trial: Self {
                model: self.model.clone(),
                params,
            },
        }
    }
}

pub struct Conversation {
    pub session: Session,
    trial: Trial,
}

impl Conversation {
    /// A turn whose text and taps must be those of a cold engine.
    #[track_caller]
    pub fn checked_turn(&self, text: &str) -> Reply {
        let prompt = self.prompt_for(text);
        let reply = self.session.turn(text);
        self.check(&prompt, &reply);
        reply
    }

    #[track_caller]
    pub fn prompt_for(&self, text: &str) -> String {
        let reply = self.session.command("render", json!({"text": text}));
        reply.one("render")["prompt"]
            .as_str()
            .expect("a prompt")
            .to_owned()
    }

    /// Compares a reply with what a new engine, with one slot and no drafts, makes of the prompt.
    #[track_caller]
    pub fn check(&self, prompt: &str, reply: &Reply) {
        let mut params = self.trial.params.clone();
        let conversational = [
            "system_prompt",
            "chat_template_file",
            "speculative",
            "mtp",
            "tools",
            "tool_choice",
        ];
        let keys = params.as_object_mut().expect("an object");
        keys.retain(|key, _| !conversational.contains(&key.as_str()));
        params["backend"]["parallel"] = 1.into();
        params["backend"]["idle_cache_mib"] = unused_idle_budget().into();
        let cold = Trial::new(&self.trial.model, params).open().session;
        let ask = |changes| {
            cold.json(merged(json!({"prompt": prompt, "raw": true}), changes))
                .ok()
                .ended()
        };
        let mut expected = ask(json!({}));
        // Rounding may flip a tie. It was one if a nudge to that token gives the whole same reply.
        let (said, plain) = (reply.spoken(), expected.spoken());
        let mut pairs = said.trim_start().bytes().zip(plain.trim_start().bytes());
        if let Some((token, _)) = pairs.find(|(a, b)| a != b)
            && self.trial.model.starts_with("tiny")
        {
            expected = ask(json!({"logit_bias": {token.to_string(): TIE_LOGITS}}));
        }

        let about = format!(
            "{} with {}",
            self.trial.model, self.trial.params["speculative"]
        );
        assert_eq!(
            reply.stat("prompt_tokens"),
            expected.stat("prompt_tokens"),
            "{about}"
        );
        let (taps, expected_taps) = (reply.tensors(), expected.tensors());
        for (tap, expected) in taps.iter().zip(&expected_taps) {
            for key in ["layer", "token_index"] {
                assert_eq!(tap.metadata[key], expected.metadata[key], "{about}");
            }
            let errors = tap.values.iter().zip(&expected.values).map(|(a, b)| a - b);
            let error = length(errors) / length(expected.values.iter().copied());
            assert!(
                error < TAP_TOLERANCE,
                "{about}: {} is off by {error}",
                tap.metadata
            );
        }
        assert_eq!(reply.spoken().trim(), expected.spoken().trim(), "{about}");
        assert_eq!(
            reply.stat("completion_tokens"),
            expected.stat("completion_tokens"),
            "{about}"
        );
        assert_eq!(taps.len(), expected_taps.len(), "{about}");
    }
}

fn length(values: impl Iterator<Item = f32>) -> f32 {
    values.map(|value| value * value).sum::<f32>().sqrt()
}

/// Params that tap a tiny model's middle and last layer at every token.
pub fn tapped() -> Value {
    json!({"activation_tap": {"layers": [1, 3], "every_n_tokens": 1}})
}

/// Params that steer a tiny model, in a direction that depends on `seed`.
pub fn steered(seed: usize, apply_to: &str) -> Value {
    let values: Vec<_> = (0..TINY_WIDTH)
        .map(|at| ((at * (seed + 2)) as f32).sin() / 8.0)
        .collect();
    json!({
        "layer": 1,
        "layer_norm_value": 8.0,
        "apply_to": apply_to,
        "vectors": [{"label": "mood", "coefficient": 1.0, "values": values}],
    })
}

/// `length` bytes of text that depends on `seed`. A tiny model takes a token for each byte.
pub fn filler(seed: usize, length: usize) -> String {
    let word = |index: usize| format!("{:x} ", (index + 1) * (seed + 7) * 2_654_435_761 % 65_521);
    (0..)
        .map(word)
        .flat_map(String::into_bytes)
        .take(length - 1)
        .map(char::from)
        .chain(['.'])
        .collect()
}

/// Gives every conversation a different turn at the same time, and checks each reply.
pub fn talk_at_once(company: &[Conversation], seed: usize) -> Vec<Reply> {
    let words = |index: usize| filler(seed * company.len() + index, 30 + 7 * index);
    let prompts: Vec<_> = (company.iter().enumerate())
        .map(|(index, chat)| chat.prompt_for(&words(index)))
        .collect();
    let start = std::sync::Barrier::new(company.len());
    let replies: Vec<_> = std::thread::scope(|scope| {
        let speak = |(index, chat): (usize, &Conversation)| {
            start.wait();
            chat.session.turn(&words(index))
        };
        let threads: Vec<_> = (company.iter().enumerate())
            .map(|item| scope.spawn(move || speak(item)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().expect("the turn succeeds"))
            .collect()
    });
    for ((chat, prompt), reply) in company.iter().zip(&prompts).zip(&replies) {
        chat.check(prompt, reply);
    }
    replies
}
