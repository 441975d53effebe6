//! Finds the text of control tokens, among thousands, in one pass.

/// What a text starts with.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Match {
    /// The length of the longest control token there.
    pub whole: Option<usize>,
    /// The text ends in the middle of a control token.
    pub cut_short: bool,
}

pub(super) struct ControlTokens {
    sorted: Vec<String>,
    first_bytes: [bool; 256],
}

impl ControlTokens {
    pub fn new(tokens: &[String]) -> Self {
        let mut sorted = tokens.to_vec();
        sorted.retain(|token| !token.is_empty());
        sorted.sort_unstable();
        sorted.dedup();
        let mut first_bytes = [false; 256];
        for token in &sorted {
            first_bytes[usize::from(token.as_bytes()[0])] = true;
        }
        Self {
            sorted,
            first_bytes,
        }
    }

    pub fn extend<'a>(&mut self, more: impl Iterator<Item = &'a String>) {
        self.sorted.extend(more.cloned());
        *self = Self::new(&self.sorted);
    }

    pub fn may_start_with(&self, byte: u8) -> bool {
        self.first_bytes[usize::from(byte)]
    }

    /// Narrows the sorted tokens byte by byte, as a walk down a trie would.
    pub fn match_start(&self, text: &[u8]) -> Match {
        let mut candidates = self.sorted.as_slice();
        let mut found = Match::default();
        for (index, byte) in text.iter().enumerate() {
            let order = |token: &String| token.as_bytes().get(index).cmp(&Some(byte));
            candidates = &candidates[candidates.partition_point(|token| order(token).is_lt())..];
            candidates = &candidates[..candidates.partition_point(|token| order(token).is_eq())];
            match candidates.first() {
                None => return found,
                Some(shortest) if shortest.len() == index + 1 => found.whole = Some(index + 1),
                Some(_) => {}
            }
        }
        found.cut_short =
            !text.is_empty() && candidates.last().is_some_and(|t| t.len() > text.len());
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_trying_every_token() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = |longest| -> String {
            let length = random.usize(1..=longest);
            (0..length)
                .map(|_| ['<', 'a', 'é'][random.usize(..3)])
                .collect()
        };
        for _ in 0..500 {
            let tokens: Vec<_> = (0..8).map(|_| word(4)).collect();
            let text = word(5);
            let whole = tokens.iter().filter(|token| text.starts_with(*token));
            let expected = Match {
                whole: whole.map(String::len).max(),
                cut_short: (tokens.iter()).any(|token| token.starts_with(&text) && *token != text),
            };
            let found = ControlTokens::new(&tokens).match_start(text.as_bytes());
            assert_eq!(found, expected, "{text} in {tokens:?}");
        }
    }
}
