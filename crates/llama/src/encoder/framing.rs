//! Tokenizes texts with what the model expects around them, and cuts those that are too long.

use std::sync::Arc;

use engine::encoding::Text;
use engine::{EngineError, Token};

use crate::model::Model;

const QUERY: &str = "{query}";
const DOCUMENT: &str = "{document}";

/// A tokenized text, of which `head` tokens at the start and `tail` at the end are its frame.
pub struct Framed {
    pub text: Text,
    head: usize,
    tail: usize,
}

impl Framed {
    /// The frame is what `tokens` have in common with `empty`, the same frame around no text.
    fn around(tokens: Vec<Token>, empty: &[Token]) -> Self {
        let same = |(a, b): &(&Token, &Token)| a == b;
        let head = tokens.iter().zip(empty).take_while(same).count();
        let backwards = tokens[head..].iter().rev().zip(empty[head..].iter().rev());
        Self {
            tail: backwards.take_while(same).count(),
            head,
            text: tokens.into(),
        }
    }

    /// The text in parts of at most `limit` tokens, each in the whole frame.
    pub fn parts(&self, limit: usize) -> Result<impl Iterator<Item = Text>, EngineError> {
        let tokens = &self.text.tokens;
        let room = limit.saturating_sub(self.head + self.tail);
        if room == 0 {
            let tokens = tokens.len();
            return Err(EngineError::TooLong { tokens, limit });
        }
        let (head, rest) = tokens.split_at(self.head);
        let (body, tail) = rest.split_at(rest.len() - self.tail);
        Ok(body.chunks(room).map(move |part| Text {
            tokens: [head, part, tail].concat(),
            second_segment: self.text.second_segment,
        }))
    }
}

/// Frames texts for one model.
pub struct Framer {
    model: Arc<Model>,
    prefix: String,
    /// The prefix alone, between the model's special tokens.
    empty: Vec<Token>,
    /// A decoder's prompt for judging a query and a document.
    rerank_template: Option<String>,
}

impl Framer {
    pub fn new(model: &Arc<Model>, prefix: &str) -> Result<Self, EngineError> {
        Ok(Self {
            model: model.clone(),
            prefix: prefix.to_owned(),
            empty: model.vocab.tokenize_plain(prefix, true)?,
            rerank_template: model.chat_template(Some(c"rerank")),
        })
    }

    pub fn single(&self, text: &str) -> Result<Framed, EngineError> {
        let text = format!("{}{text}", self.prefix);
        let tokens = self.model.vocab.tokenize_plain(&text, true)?;
        Ok(Framed::around(tokens, &self.empty))
    }

    /// A reranker's input. The query counts as frame, so only the document is ever cut.
    pub fn pair(&self, query: &str, document: &str) -> Result<Framed, EngineError> {
        let vocab = &self.model.vocab;
        let query = format!("{}{query}", self.prefix);
        if let Some(template) = &self.rerank_template {
            let empty = self.filled(template, &query, "")?;
            let tokens = self.filled(template, &query, document)?;
            return Ok(Framed::around(tokens, &empty));
        }

        let specials = vocab.tokenize_plain("", true)?;
        let starts_with_bos = specials.first().copied() == vocab.bos() && !specials.is_empty();
        let end = &specials[usize::from(starts_with_bos)..];
        let mut tokens = vocab.tokenize_plain(&query, true)?;
        tokens.extend(self.separator(end));
        let head = tokens.len();
        tokens.extend(vocab.tokenize_plain(document, false)?);
        tokens.extend(end);
        let text = Text {
            tokens,
            second_segment: Some(head),
        };
        let tail = end.len();
        Ok(Framed { text, head, tail })
    }

    /// What goes between the two texts, after the `end` that closes every text.
    fn separator(&self, end: &[Token]) -> Option<Token> {
        let vocab = &self.model.vocab.raw;
        // WordPiece's end is its separator. RoBERTa doubles it.
        let adds_separator = vocab.adds_separator() && !vocab.is_word_piece();
        (vocab.separator().or(vocab.eos())).filter(|_| adds_separator || end.is_empty())
    }

    fn filled(
        &self,
        template: &str,
        query: &str,
        document: &str,
    ) -> Result<Vec<Token>, EngineError> {
        let (mut text, mut plain, mut rest) = (String::new(), Vec::new(), template);
        while let Some((at, placeholder, value)) = [(QUERY, query), (DOCUMENT, document)]
            .into_iter()
            .filter_map(|(placeholder, value)| Some((rest.find(placeholder)?, placeholder, value)))
            .min()
        {
            text.push_str(&rest[..at]);
            plain.push(text.len()..text.len() + value.len());
            text.push_str(value);
            rest = &rest[at + placeholder.len()..];
        }
        text.push_str(rest);
        Ok(self.model.vocab.tokenize_marked(&text, &plain)?)
    }
}
