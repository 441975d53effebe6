//! Turns a job's tokens into frames, and keeps what was really emitted.

use std::sync::atomic::Ordering;
use std::time::Instant;

use chat::{Message, ReplyParser, ToolCall};
use engine::{Event, Finish, JobHandle};
use serde_json::{Value, json};

use super::channel::{self, Channel};
use super::params::{Chunking, GenerationParams, SpeechText};
use super::plan::Plan;
use super::rules::Rules;
use crate::nodes::common::Loaded;
use crate::nodes::frames::{Frame, Output};
use crate::nodes::params::abridged;
use crate::nodes::tensor::Tensor;
use crate::nodes::{ErrorCode, NodeError};

/// More tokens than an emoji takes. After so many without speech, a call or reasoning has begun.
const SILENT_TOKENS: usize = 5;

pub struct Outcome {
    /// The reply, as far as it was emitted.
    pub message: Message,
    /// Emitted calls that a barge-in cancels.
    pub dropped_calls: Vec<ToolCall>,
    /// The `turn_end` frame, unless the turn failed.
    pub stats: Result<Value, NodeError>,
}

pub struct Emitter<'a, 'o> {
    params: &'a GenerationParams,
    loaded: &'a Loaded,
    rules: &'a Rules,
    output: &'a mut Output<'o>,
    began: Instant,
    prompt_tokens: usize,
    parser: ReplyParser,
    speech: Channel,
    reasoning: Option<Channel>,
    message: Message,
    thoughts: String,
    /// Whether `speech` is carrying the text of a `say` call.
    is_saying: bool,
    has_called: bool,
    awaits_result: bool,
    is_over: bool,
    tokens: usize,
    /// How many there were when text was last spoken.
    spoken_tokens: usize,
    first_token: Option<Instant>,
}

impl<'a, 'o> Emitter<'a, 'o> {
    pub fn new(
        params: &'a GenerationParams,
        loaded: &'a Loaded,
        plan: &'a Plan,
        began: Instant,
        output: &'a mut Output<'o>,
    ) -> Self {
        Self {
            params,
            loaded,
            rules: &plan.rules,
            output,
            began,
            prompt_tokens: plan.prompt.len(),
            parser: ReplyParser::new(plan.reply_config()),
            speech: Channel::new(
                &params.output_channel,
                params.chunking == Chunking::Sentence,
                params.speech_text == SpeechText::Plain,
            ),
            reasoning: (params.reasoning_channel.as_deref())
                .map(|name| Channel::new(name, false, false)),
            message: Message::new("assistant", ""),
            thoughts: String::new(),
            is_saying: false,
            has_called: false,
            awaits_result: false,
            is_over: false,
            tokens: 0,
            spoken_tokens: 0,
            first_token: None,
        }
    }

    pub fn follow(mut self, job: JobHandle) -> Outcome {
        let finish = self.read_tokens(&job);
        if !self.is_over {
            let events = self.parser.finish(!matches!(finish, Ok(Finish::Stop)));
            self.emit_all(events);
        }
        self.end_speech();
        if let Some(reasoning) = &mut self.reasoning {
            reasoning.flush(self.output);
        }
        let is_cancelled = |call: &mut ToolCall| {
            let tool = self.rules.tool(&call.name);
            self.output.interrupt.is_raised()
                && call.name != "say"
                && tool.is_none_or(|tool| tool.cancelable)
        };
        let dropped_calls = self
            .message
            .tool_calls
            .extract_if(.., is_cancelled)
            .collect();
        let stats = finish.map(|finish| self.stats(finish, &job));
        // Templates show reasoning only while a tool loop lasts.
        self.message.reasoning =
            Some(self.thoughts).filter(|text| self.awaits_result && !text.trim().is_empty());
        Outcome {
            message: self.message,
            dropped_calls,
            stats,
        }
    }

    fn stats(&self, finish: Finish, job: &JobHandle) -> Value {
        let first_token = self.first_token.unwrap_or_else(Instant::now);
        let rate = match self.tokens {
            0 | 1 => 0.0,
            tokens => (tokens - 1) as f64 / first_token.elapsed().as_secs_f64(),
        };
        json!({
            "kind": "turn_end",
            "finish_reason": match finish {
                Finish::Length if !self.awaits_result => "length",
                _ if self.has_called => "tool_calls",
                _ => "stop",
            },
            "prompt_tokens": self.prompt_tokens,
            "cached_tokens": job.progress.cached.load(Ordering::Relaxed),
            "completion_tokens": self.tokens,
            "ahead_tokens": job.progress.ahead.load(Ordering::Relaxed),
            "ttft_ms": (first_token - self.began).as_secs_f64() * 1000.0,
            "tokens_per_second": rate,
            "draft_tokens": job.progress.drafted.load(Ordering::Relaxed),
            "draft_accepted": job.progress.accepted.load(Ordering::Relaxed),
        })
    }

    fn read_tokens(&mut self, job: &JobHandle) -> Result<Finish, NodeError> {
        let vocab = &self.loaded.model.vocab;
        while !self.is_over {
            match job.next_event()? {
                Some(Event::Token(token)) => {
                    self.tokens += 1;
                    self.first_token.get_or_insert_with(Instant::now);
                    let events = self
                        .parser
                        .push(&vocab.piece(token)?, vocab.is_control(token));
                    self.emit_all(events);
                    if self.tokens == self.spoken_tokens + SILENT_TOKENS {
                        self.speech.flush_sentence(self.output);
                    }
                }
                Some(Event::Tap {
                    block,
                    index,
                    values,
                }) => self.emit_tap(block, index, values),
                Some(Event::Finished(finish)) => return Ok(finish),
                Some(Event::Exported { .. }) => {}
                None => self.is_over = true,
            }
        }
        Ok(Finish::Stop)
    }

    fn emit_tap(&mut self, block: usize, index: usize, values: Vec<f32>) {
        let metadata = json!({
            "kind": "activation_tap",
            "layer": block,
            "phase": if index == 0 { "input" } else { "response" },
            "token_index": index,
            "turn_offset_ms": self.began.elapsed().as_millis() as u64,
        });
        let tensor = Tensor::vector(values, metadata);
        self.output
            .send(Frame::Tensor(tensor, self.params.common.tensor_format));
    }

    fn emit_all(&mut self, events: Vec<chat::Event>) {
        for event in events {
            if !self.is_over {
                self.emit(event);
            }
        }
    }

    fn emit(&mut self, event: chat::Event) {
        match event {
            // Only more calls may follow one that waits for its result.
            chat::Event::Text(text) if self.awaits_result => self.is_over = !text.trim().is_empty(),
            chat::Event::Text(text) => self.push_speech(&text, false),
            chat::Event::Say(text) => self.push_speech(&text, true),
            chat::Event::Reasoning(text) => {
                if let Some(reasoning) = &mut self.reasoning {
                    reasoning.push(&text, self.output);
                }
                self.thoughts.push_str(&text);
            }
            chat::Event::Call { name, arguments } => {
                self.end_speech();
                if name != "say" {
                    self.dispatch_if_valid(ToolCall::new(name, arguments));
                }
            }
            chat::Event::UndeclaredCall { name } => {
                self.end_speech();
                let message = format!(
                    "the model called {}, which is not an active tool",
                    abridged(&name.into())
                );
                self.output.error(&ErrorCode::UnknownTool.error(message));
            }
            chat::Event::Stopped => self.is_over = true,
        }
    }

    fn push_speech(&mut self, text: &str, is_say: bool) {
        if self.is_saying != is_say {
            self.end_speech();
            self.is_saying = is_say;
        }
        self.spoken_tokens = self.tokens;
        self.speech.push(text, self.output);
    }

    /// Sends what is held of the current text or `say`, and records what got through.
    fn end_speech(&mut self) {
        let was_say = std::mem::take(&mut self.is_saying);
        if was_say {
            self.speech.push("\n", self.output);
        }
        self.speech.flush(self.output);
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

    fn dispatch_if_valid(&mut self, call: ToolCall) {
        match self.rules.tools.check(&call.name, &call.arguments) {
            Ok(()) => self.dispatch(call),
            Err(problem) => {
                let name = call.name;
                let message = format!("the model's call to `{name}` breaks its schema: {problem}");
                self.output
                    .error(&ErrorCode::InvalidArguments.error(message));
            }
        }
    }

    fn dispatch(&mut self, call: ToolCall) {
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
                Frame::Json(json!({"kind": "motion_intent", "prompt": prompt}))
            }
            _ => Frame::Json(
                json!({"kind": "tool_call", "id": call.id, "tool": call.name, "args": call.arguments}),
            ),
        };
        self.has_called |= matches!(frame, Frame::Json(_));
        if self.output.send(frame) {
            self.awaits_result |= returns_value;
            self.message.tool_calls.push(call);
        }
    }
}
