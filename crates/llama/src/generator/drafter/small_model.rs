//! Drafts from a smaller model with the same vocabulary.
//!
//! It keeps its own record of what it has read and catches up from the text, so it needs to know
//! nothing of rollbacks, media or loaded conversations.

use engine::{Cell, MemoryKind, NativeError, StatePart, Token};

use super::DrafterRequest;
use crate::config::ContextSettings;
use crate::ffi::Batch;
use crate::model::{Context, ContextShape, Model};

/// Catching up on more than this in one step would be heard as a pause.
const MAX_READ_PER_STEP: usize = 128;
/// A turn that starts meanwhile waits for this many.
const MAX_READ_WHEN_IDLE: usize = 32;

pub struct SmallModel {
    context: Context,
    /// Per slot, the tokens in the cache.
    read: Vec<Vec<Token>>,
    capacity: usize,
    p_min: f32,
    target_vocabulary: usize,
    pub relative_cost: f32,
}

impl SmallModel {
    pub fn new(
        context: Context,
        request: &DrafterRequest,
        target: &Model,
        settings: &ContextSettings,
        shape: ContextShape,
    ) -> Self {
        // A step's time goes into reading the weights.
        Self {
            relative_cost: context.model.raw.bytes() as f32 / target.raw.bytes() as f32,
            capacity: context.model.usable_context(settings.context_size),
            context,
            read: vec![Vec::new(); shape.sequences],
            p_min: request.p_min,
            target_vocabulary: target.vocab.size(),
        }
    }

    pub fn prefill(&mut self, slot: usize, cells: &[Cell]) -> bool {
        let text = self.text_of(cells);
        if text.len() > self.capacity || self.read[slot].starts_with(&text) {
            return true;
        }
        self.catch_up(slot, &text, MAX_READ_WHEN_IDLE).map_or_else(
            |error| {
                self.start_anew(slot, &error);
                true
            },
            |row| row.is_some(),
        )
    }

    fn start_anew(&mut self, slot: usize, error: &NativeError) {
        tracing::warn!("the draft model failed, and starts anew: {error}");
        self.clear(slot);
    }

    /// Without media, and without tokens that only the target has.
    fn text_of(&self, cells: &[Cell]) -> Vec<Token> {
        let known = 0..self.context.model.vocab.size() as Token;
        cells
            .iter()
            .filter_map(|cell| cell.token())
            .filter(|token| known.contains(token))
            .collect()
    }

    pub fn draft(&mut self, slot: usize, cells: &[Cell], limit: usize) -> Vec<Token> {
        self.try_draft(slot, cells, limit).unwrap_or_else(|error| {
            self.start_anew(slot, &error);
            Vec::new()
        })
    }

    fn try_draft(
        &mut self,
        slot: usize,
        cells: &[Cell],
        limit: usize,
    ) -> Result<Vec<Token>, NativeError> {
        let Some(mut row) = self.catch_up(slot, &self.text_of(cells), MAX_READ_PER_STEP)? else {
            return Ok(Vec::new());
        };
        let length = self.read[slot].len();
        let limit = limit.min(self.capacity - length + 1);
        let is_recurrent = self.context.model.memory_kind() == MemoryKind::Recurrent;
        let undo =
            (is_recurrent && limit > 1).then(|| self.context.read_state(slot, StatePart::Volatile));
        let undo = undo.transpose()?;

        let mut draft = Vec::new();
        while let Some(token) = likeliest(self.context.logits(row)?, self.p_min)
            && (token as usize) < self.target_vocabulary
        {
            draft.push(token);
            if draft.len() >= limit || self.context.model.vocab.ends_generation(token) {
                break;
            }
            row = self.decode(slot, &[token])?;
        }
        if let Some(state) = undo {
            self.context
                .write_state(slot, StatePart::Volatile, &state)?;
            self.cut(slot, length);
        }
        Ok(draft)
    }

    /// Reads on towards the end of `text`. Once there, gives the row of the last token's logits.
    fn catch_up(
        &mut self,
        slot: usize,
        text: &[Token],
        limit: usize,
    ) -> Result<Option<usize>, NativeError> {
        if text.is_empty() || text.len() > self.capacity {
            return Ok(None);
        }
        let pairs = self.read[slot].iter().zip(&text[..text.len() - 1]);
        self.cut(slot, pairs.take_while(|(a, b)| a == b).count());
        let unread = &text[self.read[slot].len()..];
        let count = unread.len().min(limit).min(self.context.batch_limit());
        let row = self.decode(slot, &unread[..count])?;
        Ok((count == unread.len()).then_some(row))
    }

    fn decode(&mut self, slot: usize, tokens: &[Token]) -> Result<usize, NativeError> {
        let (mut batch, start) = (Batch::default(), self.read[slot].len());
        for (offset, &token) in tokens.iter().enumerate() {
            batch.push(token, start + offset, slot, offset + 1 == tokens.len());
        }
        self.context.decode(&batch, None, &|| false)?;
        self.read[slot].extend(tokens);
        Ok(tokens.len() - 1)
    }

    fn cut(&mut self, slot: usize, length: usize) {
        if self.context.forget_from(slot, length) {
            self.read[slot].truncate(length)
        } else {
            self.clear(slot)
        }
    }

    fn clear(&mut self, slot: usize) {
        self.context.forget(slot);
        self.read[slot].clear();
    }

    /// The cache, the tokens in it, and their count.
    pub fn read_state(&mut self, slot: usize) -> Vec<u8> {
        let Ok(mut state) = self.context.read_state(slot, StatePart::Whole) else {
            return Vec::new();
        };
        state.extend(self.read[slot].iter().flat_map(|token| token.to_ne_bytes()));
        state.extend(self.read[slot].len().to_ne_bytes());
        state
    }

    pub fn write_state(&mut self, slot: usize, state: &[u8]) {
        let Some((rest, count)) = state.split_last_chunk() else {
            return;
        };
        let (cache, tokens) =
            rest.split_at(rest.len() - usize::from_ne_bytes(*count) * size_of::<Token>());
        self.clear(slot);
        match self.context.write_state(slot, StatePart::Whole, cache) {
            Ok(()) => self.read[slot].extend(
                tokens
                    .as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(Token::from_ne_bytes),
            ),
            Err(_) => self.clear(slot),
        }
    }
}

/// The token with the highest logit, if its probability reaches `p_min`.
fn likeliest(logits: &[f32], p_min: f32) -> Option<Token> {
    let (token, &best) = logits
        .iter()
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(b.1))?;
    let probability = || 1.0 / logits.iter().map(|logit| (logit - best).exp()).sum::<f32>();
    (p_min <= 0.0 || probability() >= p_min).then_some(token as Token)
}
