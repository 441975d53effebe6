//! Makes a conversation fit its context, by dropping old turns.

use std::cmp::Reverse;

use chat::{History, ToolSpec};
use engine::EngineError;
use llama::Vocab;

use super::rules::Rules;
use super::turn_prompt::TurnPrompt;
use crate::nodes::{ErrorCode, NodeError};

/// The share of the context that is kept free for a reply, at most.
const REPLY_SHARE: usize = 4;
/// Once the context is full, old turns go until this many eighths of it are in use.
const EIGHTHS_KEPT: usize = 5;

pub struct Context {
    pub size: usize,
}

impl Context {
    /// Also gives the number of turns that had to go.
    pub fn drop_until_it_fits(
        &self,
        rules: &Rules,
        old_turns: usize,
        build_without: impl Fn(usize) -> Result<TurnPrompt, NodeError>,
    ) -> Result<(TurnPrompt, usize), NodeError> {
        let context = self.size;
        let room = context - (rules.params.max_tokens as usize).clamp(1, context / REPLY_SHARE);
        match build_without(0) {
            Ok(built) if built.cells.len() <= room || old_turns == 0 => {
                return Ok((self.check_fits(built)?, 0));
            }
            Err(error) if !error.is(ErrorCode::ContextOverflow) => return Err(error),
            _ => {}
        }

        // Several turns go at once, or every later turn would find the cache useless too.
        let target = room.min(context * EIGHTHS_KEPT / 8);
        let mut best = self.check_fits(build_without(old_turns)?)?;
        let (mut too_few, mut enough) = (0, old_turns);
        while too_few + 1 < enough {
            let dropped = too_few.midpoint(enough);
            match build_without(dropped) {
                Ok(built) if built.cells.len() <= target => (best, enough) = (built, dropped),
                _ => too_few = dropped,
            }
        }
        Ok((best, enough))
    }

    /// Says how much the tools take, if that is a quarter of the context or more.
    pub fn tools_in_the_way(&self, rules: &Rules, vocab: &Vocab) -> Option<String> {
        let length = |tool: &ToolSpec| {
            let text = format!("{} {} {}", tool.name, tool.description, tool.parameters);
            vocab
                .tokenize_plain(&text, false)
                .map_or(0, |tokens| tokens.len())
        };
        let mut tools: Vec<_> = rules
            .offered()
            .iter()
            .map(|it| (length(it), &*it.name))
            .collect();
        let total: usize = tools.iter().map(|(tokens, _)| tokens).sum();
        tools.sort_by_key(|&(tokens, _)| Reverse(tokens));
        let longest: Vec<_> = tools
            .iter()
            .take(3)
            .map(|(_, name)| format!("`{name}`"))
            .collect();
        (total >= self.size / 4).then(|| {
            format!(
                "the active tools ({}, the longest {}) take about {total} tokens: offer fewer with \
                 `active_tools`, or raise `context_size`",
                tools.len(),
                longest.join(", ")
            )
        })
    }

    pub fn check_fits(&self, built: TurnPrompt) -> Result<TurnPrompt, NodeError> {
        let (tokens, limit) = (built.cells.len(), self.size - 1);
        if tokens > limit {
            return Err(EngineError::TooLong { tokens, limit }.into());
        }
        Ok(built)
    }
}

/// What the agent said before the first turn counts as one.
pub fn drop_oldest(history: &mut History, turns: usize) {
    let has_greeting = turns > 0 && history.has_greeting();
    if has_greeting {
        history.drop_greeting();
    }
    history.drop_oldest(turns - usize::from(has_greeting));
}
