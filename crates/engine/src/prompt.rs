//! The cells of a sequence: tokens, and the cells that images and audio take.

use std::sync::Arc;

use grammar::Token;

use crate::{Media, Steering};

/// One entry of the KV cache.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell {
    Token(Token),
    Media,
}

impl Cell {
    pub fn token(self) -> Option<Token> {
        match self {
            Self::Token(token) => Some(token),
            Self::Media => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Prompt {
    cells: Vec<Cell>,
    /// Each run of media cells and where it starts, in order.
    media: Vec<(usize, Arc<dyn Media>)>,
}

impl From<Vec<Token>> for Prompt {
    fn from(tokens: Vec<Token>) -> Self {
        let mut prompt = Self::default();
        prompt.push_tokens(&tokens);
        prompt
    }
}

impl Prompt {
    pub fn cells(&self) -> &[Cell] {
        &self.cells
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn push_tokens(&mut self, tokens: &[Token]) {
        self.cells.extend(tokens.iter().copied().map(Cell::Token));
    }

    pub fn push_media(&mut self, media: Arc<dyn Media>) {
        let start = self.len();
        self.cells.resize(start + media.cells(), Cell::Media);
        self.media.push((start, media));
    }

    /// Removes the last cell, if it is a token.
    pub fn pop_token(&mut self) {
        self.cells.pop_if(|cell| *cell != Cell::Media);
    }

    /// How many tokens both prompts start with.
    pub fn common_tokens(&self, other: &Self) -> usize {
        let pairs = self.cells.iter().zip(&other.cells);
        pairs
            .take_while(|(a, b)| a == b && **a != Cell::Media)
            .count()
    }

    /// Some models give an image fewer positions than cells.
    pub(crate) fn position(&self, cell: usize) -> usize {
        let before = self.media.iter().take_while(|(start, _)| *start < cell);
        before.fold(cell, |position, (_, media)| {
            position + media.positions() - media.cells()
        })
    }

    pub(crate) fn media(&self) -> impl Iterator<Item = &Arc<dyn Media>> {
        self.media.iter().map(|(_, media)| media)
    }

    pub(crate) fn next_media(&self, from: usize) -> Option<(usize, Arc<dyn Media>)> {
        self.media.iter().find(|(start, _)| *start >= from).cloned()
    }

    /// `length`, or less so that it does not end inside an image or a clip.
    pub(crate) fn whole_prefix(&self, length: usize) -> usize {
        let cut = (self.media.iter())
            .find(|(start, media)| (*start..start + media.cells()).contains(&length));
        cut.map_or(length, |(start, _)| *start)
    }

    /// What each cell's cache depends on, besides the cells before it.
    pub(crate) fn keys(&self, steering: Option<&Steering>, steered_from: usize) -> Vec<u64> {
        let key = |cell: &Cell| cell.token().unwrap_or_default() as u64;
        let mut keys: Vec<u64> = self.cells.iter().map(key).collect();
        for (start, media) in &self.media {
            keys[*start..start + media.cells()].fill(media.id());
        }
        if let Some(steering) = steering {
            keys.iter_mut()
                .skip(steered_from)
                .for_each(|key| *key ^= steering.key());
        }
        keys
    }
}
