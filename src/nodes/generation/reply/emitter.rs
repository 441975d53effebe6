//! Turns a job's tokens into frames, and keeps what was really emitted.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chat::{Message, ReplyParser, ToolCall};
use engine::Token;
use llama::Vocab;
use serde_json::{Value, json};

use super::channel::{self, Channel};
use super::playback::{Headway, Playback};
use crate::nodes::frames::{Frame, Output};
use crate::nodes::generation::params::GenerationParams;
use crate::nodes::generation::prompt::{Rules, TurnPrompt, has_speech};
use crate::nodes::generation::protocol::{Outgoing, TapPhase};
use crate::nodes::params::abridged;
use crate::nodes::tensor::{Tensor, TensorFormat};
use crate::nodes::{ErrorCode, NodeError};

/// More tokens than an emoji takes. After so many without speech, a call or reasoning has begun.
const SILENT_TOKENS: usize = 5;

/// What reached the host of a reply.
pub struct Emitted {
    pub message: Message,
    /// Emitted calls that a barge-in cancels.
    pub dropped_calls: Vec<ToolCall>,
    /// Whether a call went out as a Json frame, and whether the model waits for a result.
    pub has_called: bool,
    pub awaits_result: bool,
    /// The reply ended in the middle of a call.
    pub has_lost_call: bool,
    pub playback: Option<Playback>,
}

pub struct Emitter {
    rules: Arc<Rules>,
    tensor_format: TensorFormat,
    parser: ReplyParser,
    speech: Channel,
    reasoning: Option<Channel>,
    message: Message,
    thoughts: String,
    /// Whether `speech` is carrying the text of a `say` call.
    is_saying: bool,
    /// Whether anything was said between the user's message and this reply.
    has_spoken_before: bool,
    has_called: bool,
    awaits_result: bool,
    is_over: bool,
    /// How many tokens have come since text was last spoken.
    silent_tokens: usize,
    playback: Option<Playback>,
    /// The speech that the current token has completed.
    new_speech: Duration,
}

impl Emitter {
    pub fn new(params: &GenerationParams, prompt: &TurnPrompt, playback: Option<Playback>) -> Self {
        Self {
            rules: prompt.rules.clone(),
            tensor_format: params.common.tensor_format,
            parser: prompt.parser(),
            speech: Channel::for_speech(params),
            reasoning: (params.reasoning_channel.as_deref())
                .map(|name| Channel::new(name, false, false)),
            message: Message::new("assistant", ""),
            thoughts: String::new(),
            is_saying: false,
            has_spoken_before: prompt.has_spoken,
            has_called: false,
            awaits_result: false,
            is_over: false,
            silent_tokens: 0,
            playback,
            new_speech: Duration::ZERO,
        }
    }

    /// Whether the reply has ended before the model did, as at a stop string.
    pub fn is_over(&self) -> bool {
        self.is_over
    }

    /// Gives what the token means for a listener, if there is one.
    pub fn push_token(
        &mut self,
        token: Token,
        vocab: &Vocab,
        output: &mut Output,
    ) -> Result<Option<Headway>, NodeError> {
        self.silent_tokens += 1;
        let events = self
            .parser
            .push(&vocab.piece(token)?, vocab.is_control(token));
        self.emit_all(events, output);
        if self.silent_tokens == SILENT_TOKENS {
            self.speech.flush_sentence(output);
        }
        Ok(self.playback.as_mut().map(|playback| {
            if self.silent_tokens == SILENT_TOKENS {
                playback.fall_silent(Instant::now());
                return Headway::Silence;
            }
            Headway::Speech(std::mem::take(&mut self.new_speech))
        }))
    }

    /// The state of the `index`th token of a reply that `began` then.
    pub fn push_tap(
        &self,
        (block, index): (usize, usize),
        values: Vec<f32>,
        began: Instant,
        output: &mut Output,
    ) {
        let metadata = Outgoing::ActivationTap {
            layer: block,
            phase: if index == 0 {
                TapPhase::Input
            } else {
                TapPhase::Response
            },
            token_index: index,
            turn_offset_ms: began.elapsed().as_millis() as u64,
        };
        output.send(Frame::Tensor(
            Tensor::vector(values, json!(metadata)),
            self.tensor_format,
        ));
    }

    /// Sends what is held back. `is_cut` unless the model ended the reply itself.
    pub fn finish(mut self, is_cut: bool, output: &mut Output) -> Emitted {
        if !self.is_over && !output.interrupt.is_raised() {
            let events = self.parser.finish(is_cut);
            self.emit_all(events, output);
        }
        self.end_speech(output);
        if let Some(reasoning) = &mut self.reasoning {
            reasoning.flush(output);
        }
        let is_cancelled = |call: &mut ToolCall| {
            let tool = self.rules.tool(&call.name);
            output.interrupt.is_raised()
                && call.name != "say"
                && tool.is_none_or(|tool| tool.cancelable)
        };
        let dropped_calls = self
            .message
            .tool_calls
            .extract_if(.., is_cancelled)
            .collect();
        // Templates show reasoning only while a tool loop lasts.
        self.message.reasoning =
            Some(self.thoughts).filter(|text| self.awaits_result && !text.trim().is_empty());
        Emitted {
            message: self.message,
            dropped_calls,
            has_called: self.has_called,
            awaits_result: self.awaits_result,
            has_lost_call: self.parser.has_lost_call(),
            playback: self.playback,
        }
    }

    fn emit_all(&mut self, events: Vec<chat::Event>, output: &mut Output) {
        for event in events {
            if !self.is_over {
                self.emit(event, output);
            }
        }
    }

    fn emit(&mut self, event: chat::Event, output: &mut Output) {
        match event {
            // Only more calls may follow one that waits for its result.
            chat::Event::Text(text) if self.awaits_result => self.is_over = !text.trim().is_empty(),
            chat::Event::Text(text) => self.push_speech(&text, false, output),
            chat::Event::Say(text) => self.push_speech(&text, true, output),
            chat::Event::Reasoning(text) => {
                if let Some(reasoning) = &mut self.reasoning {
                    reasoning.push(&text, output);
                }
                self.thoughts.push_str(&text);
            }
            chat::Event::Call { name, arguments } => {
                self.end_speech(output);
                if name != "say" {
                    self.dispatch_if_valid(ToolCall::new(name, arguments), output);
                }
            }
            chat::Event::UndeclaredCall { name } => {
                self.end_speech(output);
                let message = format!(
                    "the model called {}, which is not an active tool",
                    abridged(&name.into())
                );
                output.error(&ErrorCode::UnknownTool.error(message));
            }
            chat::Event::Stopped => self.is_over = true,
        }
    }

    fn push_speech(&mut self, text: &str, is_say: bool, output: &mut Output) {
        if self.is_saying != is_say {
            self.end_speech(output);
            self.is_saying = is_say;
        }
        self.silent_tokens = 0;
        if let Some(playback) = &mut self.playback {
            self.new_speech += playback.push(text, Instant::now());
        }
        self.speech.push(text, output);
    }

    /// Sends what is held of the current text or `say`, and records what got through.
    fn end_speech(&mut self, output: &mut Output) {
        let was_say = std::mem::take(&mut self.is_saying);
        if was_say {
            self.speech.push("\n", output);
        }
        self.speech.flush(output);
        let delivered = self.speech.take_delivered();
        let said = delivered.strip_suffix('\n').unwrap_or(&delivered);
        if !was_say {
            self.message.content.push_str(&delivered);
        } else if !said.is_empty() {
            self.message
                .tool_calls
                .push(ToolCall::new("say", json!({"text": said})));
        }
    }

    fn dispatch_if_valid(&mut self, call: ToolCall, output: &mut Output) {
        match self.rules.tools.check(&call.name, &call.arguments) {
            Ok(()) => {
                self.fill_silence(&call.name, output);
                self.dispatch(call, output);
            }
            Err(problem) => {
                let name = call.name;
                let message = format!("the model's call to `{name}` breaks its schema: {problem}");
                output.error(&ErrorCode::InvalidArguments.error(message));
            }
        }
    }

    fn fill_silence(&mut self, tool: &str, output: &mut Output) {
        if !(self.has_spoken_before || has_speech(&self.message))
            && let Some(filler) = self.rules.toolbox.fillers().get(tool)
        {
            self.speech.push(filler, output);
            self.end_speech(output);
        }
    }

    fn dispatch(&mut self, call: ToolCall, output: &mut Output) {
        let returns_value = self.rules.returns_value(&call.name);
        let text_of = |key: &str| {
            call.arguments
                .get(key)
                .and_then(Value::as_str)
                .filter(|_| !returns_value)
        };
        let frame = match (call.name.as_str(), text_of("content"), text_of("prompt")) {
            ("show", Some(content), _) => channel::shown(content),
            ("perform_motion", _, Some(prompt)) => {
                Frame::Json(json!(Outgoing::MotionIntent { prompt }))
            }
            _ => Frame::Json(json!(Outgoing::ToolCall {
                id: &call.id,
                tool: &call.name,
                args: &call.arguments
            })),
        };
        self.has_called |= matches!(frame, Frame::Json(_));
        if output.send(frame) {
            self.awaits_result |= returns_value;
            self.message.tool_calls.push(call);
        }
    }
}
