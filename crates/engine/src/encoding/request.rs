//! What is asked of an encoder.

use grammar::Token;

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
    /// The output of a block that taps can reach.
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
    pub fn row_count(&self) -> usize {
        match self.pooling {
            Pooling::None => self.texts.iter().map(|text| text.tokens.len()).sum(),
            _ => self.texts.len(),
        }
    }
}
