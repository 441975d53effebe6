//! The sampling params, as manifests and requests spell them.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use engine::{EngineError, Token};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize};

use crate::model::Vocab;

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct Sampling {
    /// 0 is greedy.
    #[schemars(range(min = 0, max = 100))]
    pub temperature: f64,
    /// Keep the likeliest tokens up to this total probability. 1 is off.
    #[schemars(range(min = 0, max = 1))]
    pub top_p: f64,
    /// Keep this many of the likeliest tokens. 0 or -1 is off.
    #[schemars(schema_with = "count_or_off")]
    #[serde(deserialize_with = "zero_if_negative")]
    pub top_k: u32,
    /// Drop tokens below this share of the best one's probability.
    #[schemars(range(min = 0, max = 1))]
    pub min_p: f64,
    /// Locally typical sampling. 1 is off.
    #[schemars(range(min = 0, max = 1))]
    pub typical_p: f64,
    /// Divides the logits of recent tokens. 1 is off.
    #[schemars(range(min = 0.01, max = 100))]
    pub repeat_penalty: f64,
    /// The recent tokens, the prompt's included, that the three penalties look at. -1 is all.
    #[schemars(range(min = -1))]
    pub repeat_last_n: i32,
    /// Subtracted from the logit of each recent token.
    #[schemars(range(min = -100, max = 100))]
    pub presence_penalty: f64,
    /// Subtracted once for each time that a token occurred recently.
    #[schemars(range(min = -100, max = 100))]
    pub frequency_penalty: f64,
    /// -1 is a new seed each turn. So is 0, except in a request with `messages`.
    #[schemars(range(min = -1))]
    pub seed: serde_json::Number,
    /// Mirostat version, which replaces the top-k, top-p and like filters. 0 is off.
    #[schemars(range(max = 2))]
    pub mirostat: u8,
    /// Mirostat's target surprise.
    #[schemars(range(min = 0, max = 100))]
    pub mirostat_tau: f64,
    /// Mirostat's learning rate.
    #[schemars(range(min = 0, max = 1))]
    pub mirostat_eta: f64,
    /// Strength of the DRY penalty on repeated phrases. 0 is off.
    #[schemars(range(min = 0, max = 100))]
    pub dry_multiplier: f64,
    /// How fast the DRY penalty grows with a repeat's length.
    #[schemars(range(min = 1, max = 100))]
    pub dry_base: f64,
    /// Repeats up to this many tokens are free.
    #[schemars(range(max = 100_000))]
    pub dry_allowed_length: u32,
    /// The recent tokens that DRY looks at. -1 is all.
    #[schemars(range(min = -1))]
    pub dry_penalty_last_n: i32,
    /// Texts that end a repeat.
    #[schemars(length(max = 64))]
    pub dry_sequence_breakers: Vec<String>,
    /// The chance that XTC removes the top choices. 0 is off.
    #[schemars(range(min = 0, max = 1))]
    pub xtc_probability: f64,
    /// The probability from which XTC counts a token as a top choice.
    #[schemars(range(min = 0, max = 1))]
    pub xtc_threshold: f64,
    /// `{"TOKEN": bias}` or `[[token, bias]]`. A token is an id or a text; `false` bans it.
    pub logit_bias: LogitBias,
    /// Never pick an end token.
    pub ignore_eos: bool,
}

fn count_or_off(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"anyOf": [{"type": "integer", "minimum": 0, "maximum": 1_000_000}, {"const": -1}]})
}

fn zero_if_negative<'de, D: Deserializer<'de>>(input: D) -> Result<u32, D::Error> {
    Ok(i64::deserialize(input)?.clamp(0, u32::MAX.into()) as u32)
}

impl Default for Sampling {
    fn default() -> Self {
        Self {
            temperature: 0.8,
            top_p: 0.95,
            top_k: 40,
            min_p: 0.0,
            typical_p: 1.0,
            repeat_penalty: 1.1,
            repeat_last_n: 64,
            presence_penalty: 0.0,
            frequency_penalty: 0.0,
            seed: 0.into(),
            mirostat: 0,
            mirostat_tau: 5.0,
            mirostat_eta: 0.1,
            dry_multiplier: 0.0,
            dry_base: 1.75,
            dry_allowed_length: 2,
            dry_penalty_last_n: -1,
            dry_sequence_breakers: ["\n", ":", "\"", "*"].map(String::from).into(),
            xtc_probability: 0.0,
            xtc_threshold: 0.1,
            logit_bias: LogitBias::ByKey(BTreeMap::new()),
            ignore_eos: false,
        }
    }
}

impl Sampling {
    pub(super) fn biases(&self, vocab: &Vocab) -> Result<Vec<(Token, f32)>, EngineError> {
        let mut biases = Vec::new();
        for (token, amount) in self.logit_bias.entries() {
            let tokens = match token {
                BiasedToken::Id(id) => vec![vocab.check(id)?],
                BiasedToken::Text(text) => vocab.tokenize_marked(&text, &[])?,
            };
            biases.extend(tokens.into_iter().map(|token| (token, amount)));
        }
        let ends = if self.ignore_eos {
            vocab.end_tokens()
        } else {
            &[]
        };
        let banned = ends.iter().chain(vocab.suppressed_tokens());
        biases.extend(banned.map(|&token| (token, f32::NEG_INFINITY)));
        Ok(biases)
    }

    fn fixed_seed(&self) -> Option<u64> {
        let seed = (self.seed.as_u64()).or(self.seed.as_f64().map(|seed| seed as u64));
        seed.filter(|&seed| seed != 0)
    }

    /// With `seed`, unless one is set.
    pub fn seeded(&self, seed: u64) -> Self {
        Self {
            seed: self.fixed_seed().unwrap_or(seed).into(),
            ..self.clone()
        }
    }

    pub(super) fn seed(&self) -> u32 {
        let seed = (self.fixed_seed()).unwrap_or_else(Self::random_seed);
        // llama.cpp reads the largest value as "random".
        (seed % u64::from(u32::MAX)) as u32
    }

    pub fn random_seed() -> u64 {
        RandomState::new().hash_one(())
    }
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum LogitBias {
    ByKey(BTreeMap<String, Bias>),
    Pairs(Vec<(BiasedToken, Bias)>),
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum BiasedToken {
    Id(i64),
    Text(String),
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Bias {
    Add(f32),
    Allowed(bool),
}

impl LogitBias {
    fn entries(&self) -> Vec<(BiasedToken, f32)> {
        let amount = |bias: &Bias| match *bias {
            Bias::Add(amount) => amount.clamp(-1e9, 1e9),
            Bias::Allowed(true) => 0.0,
            Bias::Allowed(false) => f32::NEG_INFINITY,
        };
        let of_key = |key: &String| {
            (key.parse()).map_or_else(|_| BiasedToken::Text(key.clone()), BiasedToken::Id)
        };
        match self {
            Self::ByKey(map) => map
                .iter()
                .map(|(key, bias)| (of_key(key), amount(bias)))
                .collect(),
            Self::Pairs(pairs) => pairs
                .iter()
                .map(|(token, bias)| (token.clone(), amount(bias)))
                .collect(),
        }
    }
}
