//! Runs a turn: from a request to the sentinel, and into the history.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use serde_json::{Map, Value, json};

use super::GenerationNode;
use super::ahead::Ahead;
use super::attachments::UNUSABLE_MEDIA;
use super::plan::{Plan, common_length};
use super::reply::{Outcome, Reply};
use super::request::{Ask, Request, empty_input};
use super::rules::Rules;
use crate::chat::{History, Message, ToolChoice, ToolKind};
use crate::engine::Interrupt;
use crate::engine::generator::{Generation, Goal, JobHandle};
use crate::nodes::NodeError;
use crate::nodes::frames::Output;
use crate::nodes::prompting::read_messages;

/// What history shows as the result of a call that returns nothing.
const SIDE_EFFECT_RESULT: &str = "ok";
/// These shape the prompt, so a call's result must be read under the same ones.
const LOOP_KEYS: [&str; 5] = [
    "tools",
    "active_tools",
    "parallel_tool_calls",
    "enable_thinking",
    "template_kwargs",
];

impl GenerationNode {
    pub(super) fn answer(
        &mut self,
        request: Request,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let began = Instant::now();
        let words = match &request.ask {
            Ask::Turn(content) if request.overrides.is_empty() => content.as_str(),
            _ => None,
        };
        let is_turn = matches!(request.ask, Ask::Turn(_));
        let loop_overrides = loop_overrides(&request.overrides);
        let (plan, job) = match self.take_guess(words) {
            Some(guess) => {
                guess.job.promote(&output.interrupt);
                (guess.plan, guess.job)
            }
            None => {
                let plan = self.plan(request).inspect_err(|error| {
                    // Kept, media that does not fit would fail every later turn too.
                    if is_turn && ["context_overflow", UNUSABLE_MEDIA].contains(&error.code) {
                        self.attachments.clear_pending();
                    }
                    self.attachments.keep_only(&self.conversation.history);
                })?;
                let job = self.submit(&plan, Some(&output.interrupt))?;
                (plan, job)
            }
        };
        if is_turn {
            self.loop_overrides = loop_overrides;
            self.attachments.clear_pending();
        } else if self.conversation.history.messages().is_empty() {
            // The request used the conversation's slot, and the next one will want its cache.
            self.ahead = Ahead::Prefilling { _job: None };
        }
        self.run(plan, job, began, output)
    }

    pub(super) fn plan(&mut self, request: Request) -> Result<Plan, NodeError> {
        let rules = self.rules.overridden(request.overrides, &self.prompter)?;
        match request.ask {
            Ask::Turn(content) => self.plan_user_turn(content, rules),
            Ask::Stateless(ask) => self.plan_stateless(ask, rules),
        }
    }

    pub(super) fn plan_user_turn(
        &mut self,
        content: Value,
        rules: Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        let mut message = json!({"role": "user", "content": content});
        self.attachments.take_parts(&mut message)?;
        let mut message = read_messages(json!([message]))?.remove(0);
        self.attachments.add_pending(&mut message)?;
        if message.content.trim().is_empty() {
            return Err(empty_input());
        }
        self.plan_turn(
            self.history_with(self.conversation.history.clone(), message),
            rules,
        )
    }

    /// Replies to a history that already ends with what is to be answered.
    pub(super) fn answer_history(
        &mut self,
        history: History,
        mut overrides: Map<String, Value>,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let began = Instant::now();
        let has_results = history
            .messages()
            .last()
            .is_some_and(|last| last.role == "tool");
        // A forced call after every result would never end.
        if has_results
            && matches!(
                self.rules.params.tool_choice,
                ToolChoice::Required | ToolChoice::Named(_)
            )
        {
            overrides.entry("tool_choice").or_insert("auto".into());
        }
        for (key, value) in &self.loop_overrides {
            overrides.entry(key).or_insert_with(|| value.clone());
        }
        let loop_overrides = loop_overrides(&overrides);
        let plan = self.plan_turn(history, self.rules.overridden(overrides, &self.prompter)?)?;
        let job = self.submit(&plan, Some(&output.interrupt))?;
        self.loop_overrides = loop_overrides;
        self.run(plan, job, began, output)
    }

    pub(super) fn submit(
        &mut self,
        plan: &Plan,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, NodeError> {
        let params = &plan.rules.params;
        let generation = Generation {
            sampling: params.sampling.clone(),
            grammar: plan.rules.grammar(plan.framing, plan.tail())?,
            max_tokens: (params.max_tokens as usize).min(self.generator.context_size),
            taps: self.taps.clone(),
            drafting: self.drafting,
        };
        let mut request = self.request(plan.prompt.clone(), Goal::Generate(Box::new(generation)));
        if plan.history.is_none() {
            let previous = std::mem::replace(&mut self.last_stateless, plan.prompt.tokens.clone());
            let repeated = common_length(&previous, &plan.prompt.tokens);
            request.shared_prefix = request
                .shared_prefix
                .max(repeated.min(plan.prompt.tokens.len().saturating_sub(1)));
            if !self.conversation.history.messages().is_empty() {
                request.owner = self.stateless_owner;
            }
        }
        Ok(self.generator.submit(request, interrupt)?)
    }

    fn run(
        &mut self,
        mut plan: Plan,
        job: JobHandle,
        began: Instant,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let mut outcome = Reply::new(&self.params, &self.loaded, &plan, began, output).follow(&job);
        let progress = job.progress.clone();
        drop(job);
        if let Some(history) = plan.history.take() {
            self.remember(history, std::mem::take(&mut outcome.message), &plan.rules);
        }
        self.attachments.keep_only(&self.conversation.history);
        let Outcome {
            finish_reason,
            tokens,
            first_token,
            ..
        } = outcome;
        let finish_reason = finish_reason?;

        if let Some(report) = &self.steering_report {
            output.json(report.clone());
        }
        if self.params.emit_stats {
            let speaking = first_token.map_or(0.0, |first| first.elapsed().as_secs_f64());
            output.json(json!({
                "kind": "turn_end",
                "finish_reason": finish_reason,
                "prompt_tokens": plan.prompt.tokens.len(),
                "cached_tokens": progress.cached.load(Ordering::Relaxed),
                "completion_tokens": tokens,
                "ttft_ms": (first_token.unwrap_or_else(Instant::now) - began).as_secs_f64() * 1000.0,
                "tokens_per_second": if tokens > 1 { (tokens - 1) as f64 / speaking } else { 0.0 },
                "draft_tokens": progress.drafted.load(Ordering::Relaxed),
                "draft_accepted": progress.accepted.load(Ordering::Relaxed),
            }));
        }
        Ok(())
    }

    fn remember(&mut self, mut history: History, reply: Message, rules: &Rules) {
        let returns_value = |name| {
            rules
                .tool(name)
                .is_some_and(|tool| tool.kind == ToolKind::ReturnValue)
        };
        let calls = reply
            .tool_calls
            .iter()
            .filter(|call| !returns_value(&call.name));
        let side_effects: Vec<_> = calls.map(|call| call.id.clone()).collect();
        history.push_reply(reply);
        for id in side_effects {
            let _ = history.push_result(&id, SIDE_EFFECT_RESULT.into());
        }
        if history.pending_calls().is_empty() {
            self.forget_old_turns(&mut history);
        }
        self.conversation.history = history;
    }
}

fn loop_overrides(overrides: &Map<String, Value>) -> Map<String, Value> {
    let lasting = overrides
        .iter()
        .filter(|(key, _)| LOOP_KEYS.contains(&key.as_str()));
    lasting
        .map(|(key, value)| (key.clone(), value.clone()))
        .collect()
}
