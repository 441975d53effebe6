//! The Json frames that the node emits, and the metadata of its tensors.

use chat::History;
use engine::Token;
use serde::Serialize;
use serde_json::Value;

use crate::nodes::replies::ModelInfo;

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Outgoing<'a> {
    ToolCall {
        id: &'a str,
        tool: &'a str,
        args: &'a Value,
    },
    MotionIntent {
        prompt: &'a str,
    },
    /// The metadata of a tap's tensor.
    ActivationTap {
        layer: usize,
        phase: TapPhase,
        token_index: usize,
        turn_offset_ms: u64,
    },
    Logprobs {
        content: [TokenLogprobs; 1],
    },
    TurnEnd(TurnEnd),
    /// The coordinator obeys the flags of these three, as it would a detector's.
    UserTurn {
        text: &'a str,
        probability: f32,
        silence_ms: u64,
        is_speech_end: bool,
    },
    Interruption {
        is_speech_start: bool,
    },
    Resumed {
        is_speech_end: bool,
    },
    Idle,
    EndOfTurn {
        probability: f32,
    },
    Saved {
        name: &'a str,
        cached_tokens: usize,
    },
    Loaded {
        name: &'a str,
        cached_tokens: usize,
    },
    History {
        messages: History,
    },
    /// An image or a clip has the token -1 for each of its cells.
    Render {
        prompt: String,
        tokens: Vec<Token>,
    },
    Info(NodeInfo<'a>),
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum TapPhase {
    Input,
    Response,
}

/// An entry of OpenAI's `logprobs.content`.
#[derive(Serialize)]
pub struct TokenLogprobs {
    #[serde(flatten)]
    pub chosen: Logprob,
    pub top_logprobs: Vec<Logprob>,
}

#[derive(Serialize)]
pub struct Logprob {
    pub token: String,
    pub logprob: f32,
    pub bytes: Vec<u8>,
}

#[derive(Serialize)]
pub struct TurnEnd {
    pub finish_reason: FinishReason,
    pub prompt_tokens: usize,
    pub cached_tokens: usize,
    pub completion_tokens: usize,
    pub ahead_tokens: usize,
    pub queue_ms: f64,
    pub ttft_ms: f64,
    pub tokens_per_second: f64,
    pub draft_tokens: usize,
    pub draft_accepted: usize,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FinishReason {
    Stop,
    Length,
    ToolCalls,
}

#[derive(Serialize)]
pub struct NodeInfo<'a> {
    #[serde(flatten)]
    pub model: Box<ModelInfo<'a>>,
    pub chat_template: &'a str,
    pub template_supports_tools: bool,
    pub tool_format: &'a str,
    pub tool_grammar: &'a str,
    pub parallel: usize,
    pub working_ahead: bool,
}
