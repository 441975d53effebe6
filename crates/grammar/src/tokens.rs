//! One model's tokens, prepared once for all its grammars.

use std::sync::{Arc, LazyLock, OnceLock};

use llguidance::toktrie::{ApproximateTokEnv, TokEnv, TokRxInfo, TokTrie};
use llguidance::{Matcher, ParserFactory};
use parking_lot::Mutex;

use crate::lark::{LarkMatcher, Program};
use crate::recent::Recent;
use crate::vocabulary::{ByteVocabulary, Vocabulary};
use crate::{GrammarError, Token};

const PROGRAMS_KEPT: usize = 16;
/// llguidance's trie holds no longer ones.
const MAX_TOKEN_BYTES: usize = 1000;
/// Tokens with none of these characters can end no string in any notation, so that one test
/// stands for all of them.
const PLAIN: &str = r#"[^"'<>\\\x00-\x1F\x7F]"#;

type Result<T> = std::result::Result<T, GrammarError>;

pub struct Tokens {
    texts: Vec<u8>,
    /// Where each token's text starts, and then where the last one ends.
    starts: Vec<u32>,
    ends: Vec<Token>,
    factory: OnceLock<Result<ParserFactory>>,
    matchers: Recent<Program, Arc<Mutex<Matcher>>>,
}

impl Tokens {
    pub fn new(vocabulary: &impl Vocabulary) -> Result<Arc<Self>> {
        let (mut texts, mut starts, mut ends) = (Vec::new(), vec![0], Vec::new());
        for token in 0..vocabulary.size() as Token {
            let piece = vocabulary.piece(token)?;
            texts.extend(piece.text);
            starts.push(texts.len() as u32);
            ends.extend(piece.ends_generation.then_some(token));
        }
        Ok(Arc::new(Self {
            texts,
            starts,
            ends,
            factory: OnceLock::new(),
            matchers: Recent::new(PROGRAMS_KEPT),
        }))
    }

    /// Those of [`ByteVocabulary`].
    pub fn of_bytes() -> Arc<Self> {
        static BYTES: LazyLock<Arc<Tokens>> =
            LazyLock::new(|| Tokens::new(&ByteVocabulary).expect("each byte has a text"));
        BYTES.clone()
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn text(&self, token: Token) -> Result<&[u8]> {
        let bounds = usize::try_from(token).ok();
        match bounds.and_then(|index| self.starts.get(index..index + 2)) {
            Some(&[start, end]) => Ok(&self.texts[start as usize..end as usize]),
            _ => Err(GrammarError::Rejected(token)),
        }
    }

    /// The tokens that end a reply, in order.
    pub(crate) fn ends(&self) -> &[Token] {
        &self.ends
    }

    pub(crate) fn spelling(&self, text: &str) -> Option<Token> {
        let spells = |&token: &Token| self.text(token).is_ok_and(|own| own == text.as_bytes());
        (0..self.size() as Token).rev().find(spells)
    }

    /// What llguidance reads for a token. It is empty for one that no grammar can write.
    pub(crate) fn word(&self, token: Token) -> &[u8] {
        let is_written = |text: &&[u8]| {
            text.len() <= MAX_TOKEN_BYTES
                && !text.contains(&TokTrie::SPECIAL_TOKEN_MARKER)
                && self.ends.binary_search(&token).is_err()
        };
        self.text(token).ok().filter(is_written).unwrap_or_default()
    }

    /// Whether the program goes on with this token.
    pub(crate) fn fits(&self, matcher: &mut LarkMatcher, token: Token) -> Result<bool> {
        Ok(!self.word(token).is_empty() && matcher.allows(&[token as u32])?)
    }

    pub(crate) fn has_word(&self, text: &[u8]) -> bool {
        (0..self.size()).any(|token| self.word(token as Token) == text)
    }

    /// llguidance is given a token for each byte after the model's own, since a grammar may start
    /// in the middle of one of those.
    pub(crate) fn of_text(&self, text: &[u8]) -> Vec<u32> {
        let token = |&byte: &u8| self.size() as u32 + u32::from(byte);
        text.iter().map(token).collect()
    }

    /// At the program's start. It is shared, and only to be cloned.
    pub(crate) fn matcher(&self, program: &Program) -> Result<Arc<Mutex<Matcher>>> {
        self.matchers.get_or_make(program.clone(), || {
            let factory = self.factory.get_or_init(|| self.new_factory());
            let matcher = program.matcher(factory.as_ref().map_err(Clone::clone)?)?;
            Ok(Arc::new(Mutex::new(matcher)))
        })
    }

    fn new_factory(&self) -> Result<ParserFactory> {
        let own = (0..self.size() as Token).map(|token| self.word(token).to_vec());
        let end = [&[TokTrie::SPECIAL_TOKEN_MARKER][..], b"<end>"].concat();
        let words: Vec<_> = own
            .chain((0..=u8::MAX).map(|byte| vec![byte]))
            .chain([end])
            .collect();
        let info = TokRxInfo::new(words.len() as u32, words.len() as u32 - 1);
        let tokens: TokEnv = Arc::new(ApproximateTokEnv::new(TokTrie::from(&info, &words)));
        let slices = ["{1,10}", "{1,30}", "+"].map(|count| format!("{PLAIN}{count}"));
        let mut factory = ParserFactory::new(&tokens, Default::default(), &slices)
            .map_err(|error| GrammarError::Schema(error.to_string()))?;
        *factory.quiet().limits_mut() = Program::limits();
        Ok(factory)
    }
}
