//! One request for the encoder, and the pooling of its results as they come.

use std::ops::Range;
use std::sync::mpsc::{Receiver, Sender, channel};

use ndarray::{Array2, ArrayView2, Axis, s};

use crate::engine::native::Token;
use crate::engine::{EngineError, Interrupt};

#[derive(Debug, Clone, PartialEq)]
pub struct Text {
    pub tokens: Vec<Token>,
    /// Where the second text of a pair starts.
    pub second_segment: Option<usize>,
}

impl From<Vec<Token>> for Text {
    fn from(tokens: Vec<Token>) -> Self {
        Self {
            tokens,
            second_segment: None,
        }
    }
}

/// What is read for each token.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    /// The output of a block that [`super::Encoder::blocks`] can hook.
    Block(usize),
    /// The model's final state.
    Embedding,
    /// A reranker's verdict, which only a text's last token has.
    Score,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pooling {
    Mean,
    First,
    Last,
    None,
}

#[derive(Debug)]
pub struct Request {
    pub texts: Vec<Text>,
    pub sources: Vec<Source>,
    pub pooling: Pooling,
}

impl Request {
    pub(super) fn row_count(&self) -> usize {
        match self.pooling {
            Pooling::None => self.texts.iter().map(|text| text.tokens.len()).sum(),
            _ => self.texts.len(),
        }
    }
}

type Outcome = Result<Vec<Array2<f32>>, EngineError>;

pub(super) struct Job {
    pub request: Request,
    /// The first text that is not done, and how many of its tokens are.
    pub next: (usize, usize),
    pub interrupt: Interrupt,
    tokens_done: usize,
    results: Vec<Array2<f32>>,
    outcome: Option<Sender<Outcome>>,
}

impl Job {
    pub fn new(
        request: Request,
        results: Vec<Array2<f32>>,
        interrupt: &Interrupt,
    ) -> (Self, Receiver<Outcome>) {
        let (sender, outcome) = channel();
        let job = Self {
            request,
            next: (0, 0),
            interrupt: interrupt.clone(),
            tokens_done: 0,
            results,
            outcome: Some(sender),
        };
        (job, outcome)
    }

    pub fn is_wanted(&self) -> bool {
        self.outcome.is_some() && !self.interrupt.is_raised()
    }

    /// Takes in the next `tokens` of the current text. `states` has a matrix for each source.
    pub fn advance(&mut self, tokens: Range<usize>, states: &[ArrayView2<f32>]) {
        let text = self.next.0;
        let length = self.request.texts[text].tokens.len();
        for (result, states) in self.results.iter_mut().zip(states) {
            match self.request.pooling {
                Pooling::Mean => {
                    let sum = states.sum_axis(Axis(0));
                    result.row_mut(text).scaled_add(1.0 / length as f32, &sum);
                }
                Pooling::First if tokens.start > 0 => {}
                Pooling::First => result.row_mut(text).assign(&states.row(0)),
                Pooling::Last => result.row_mut(text).assign(&states.slice(s![-1, ..])),
                Pooling::None => {
                    let rows = self.tokens_done..self.tokens_done + tokens.len();
                    result.slice_mut(s![rows, ..]).assign(states);
                }
            }
        }
        self.tokens_done += tokens.len();
        self.next = match tokens.end == length {
            true => (text + 1, 0),
            false => (text, tokens.end),
        };
        if self.next.0 == self.request.texts.len() {
            let results = std::mem::take(&mut self.results);
            self.finish(Ok(results));
        }
    }

    pub fn finish(&mut self, outcome: Outcome) {
        if let Some(sender) = self.outcome.take() {
            let _ = sender.send(outcome);
        }
    }
}
