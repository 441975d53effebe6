//! Turns a job's tokens into frames, and keeps what was really emitted.

use std::time::Instant;

use serde_json::{Value, json};

use super::channel::Channel;
use super::params::{Chunking, GenerationParams};
use super::plan::Plan;
use super::rules::Rules;
use crate::chat::{Message, ToolCall, ToolKind};
use crate::engine::generator::{Event, Finish, JobHandle};
use crate::nodes::NodeError;
use crate::nodes::common::Loaded;
use crate::nodes::frames::{Frame, Output};
use crate::nodes::params::abridged;
use crate::nodes::tensor::Tensor;
use crate::stream::{self, ForgeryFilter, ReplyParser};

const SHOWN_CHANNEL: &str = "ui";

pub struct Outcome {
    /// The reply, as far as it was emitted.
    pub message: Message,
    pub finish_reason: Result<&'static str, NodeError>,
    pub tokens: usize,
    pub first_token: Option<Instant>,
}

pub struct Reply<'a, 'o> {
    params: &'a GenerationParams,
    loaded: &'a Loaded,
    rules: &'a Rules,
    output: &'a mut Output<'o>,
    began: Instant,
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
    first_token: Option<Instant>,
}

impl<'a, 'o> Reply<'a, 'o> {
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
            parser: ReplyParser::new(plan.rules.reply_config(
                plan.framing,
                plan.tail(),
                &plan.continued,
            )),
            speech: Channel::new(
                &params.output_channel,
                params.chunking == Chunking::Sentence,
            ),
            reasoning: params
                .reasoning_channel
                .as_deref()
                .map(|name| Channel::new(name, false)),
            message: Message::new("assistant", ""),
            thoughts: String::new(),
            is_saying: false,
            has_called: false,
            awaits_result: false,
            is_over: false,
            tokens: 0,
            first_token: None,
        }
    }

    pub fn follow(mut self, job: &JobHandle) -> Outcome {
        let finish = self.read_tokens(job);
        if !self.is_over {
            let events = self.parser.finish(!matches!(finish, Ok(Finish::Stop)));
            self.emit_all(events);
        }
        self.end_speech();
        if let Some(reasoning) = &mut self.reasoning {
            reasoning.flush(self.output);
        }
        if self.output.interrupt.is_raised() {
            let stays = |call: &ToolCall| {
                call.name == "say"
                    || self
                        .rules
                        .tool(&call.name)
                        .is_some_and(|tool| !tool.cancelable)
            };
            self.message.tool_calls.retain(stays);
        }
        // Templates show reasoning only while a tool loop lasts.
        self.message.reasoning =
            Some(self.thoughts).filter(|text| self.awaits_result && !text.trim().is_empty());
        Outcome {
            message: self.message,
            finish_reason: finish.map(|finish| match finish {
                Finish::Length if !self.awaits_result => "length",
                _ if self.has_called => "tool_calls",
                _ => "stop",
            }),
            tokens: self.tokens,
            first_token: self.first_token,
        }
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

    fn emit_all(&mut self, events: Vec<stream::Event>) {
        for event in events {
            if !self.is_over {
                self.emit(event);
            }
        }
    }

    fn emit(&mut self, event: stream::Event) {
        match event {
            // Only more calls may follow one that waits for its result.
            stream::Event::Text(text) if self.awaits_result => {
                self.is_over = !text.trim().is_empty()
            }
            stream::Event::Text(text) => self.speak(&text, false),
            stream::Event::Say(text) => self.speak(&text, true),
            stream::Event::Reasoning(text) => {
                if let Some(reasoning) = &mut self.reasoning {
                    reasoning.push(&text, self.output);
                }
                self.thoughts.push_str(&text);
            }
            stream::Event::Call { name, arguments } => {
                self.end_speech();
                if name != "say" {
                    self.dispatch(ToolCall::new(name, arguments));
                }
            }
            stream::Event::UndeclaredCall { name } => {
                self.end_speech();
                let message = format!(
                    "the model called {}, which is not an active tool",
                    abridged(&name.into())
                );
                self.output.error(&NodeError::new("unknown_tool", message));
            }
            stream::Event::Stopped => self.is_over = true,
        }
    }

    fn speak(&mut self, text: &str, is_say: bool) {
        if self.is_saying != is_say {
            self.end_speech();
            self.is_saying = is_say;
        }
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

    fn dispatch(&mut self, call: ToolCall) {
        let returns_value = self
            .rules
            .tool(&call.name)
            .is_some_and(|tool| tool.kind == ToolKind::ReturnValue);
        let text_of = |key: &str| {
            call.arguments
                .get(key)
                .and_then(Value::as_str)
                .filter(|_| !returns_value)
        };
        let frame = match (call.name.as_str(), text_of("content"), text_of("prompt")) {
            ("show", Some(content), _) => {
                let mut filter = ForgeryFilter::default();
                Frame::Text {
                    channel: SHOWN_CHANNEL.into(),
                    text: filter.push(content) + &filter.finish(),
                }
            }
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
