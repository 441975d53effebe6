//! Cuts speech into pieces that a synthesizer can say well.

/// A sentence longer than this is cut at its next space or comma.
const LONG_SENTENCE_BYTES: usize = 400;
/// No abbreviation is longer, which bounds the look back.
const MAX_WORD_CHARS: usize = 16;

/// Something always follows these.
const LEADING_ABBREVIATIONS: &[&str] = &[
    "capt", "cf", "col", "dr", "e.g", "fr", "gen", "gov", "hon", "i.e", "lt", "messrs", "mlle",
    "mme", "mr", "mrs", "ms", "mt", "mx", "pres", "prof", "rep", "rev", "sen", "sgt", "sr", "sra",
    "st", "viz", "vs", "z.b",
];
/// These go on if a number follows.
const ABBREVIATIONS_BEFORE_NUMBERS: &[&str] = &[
    "approx", "apr", "apt", "art", "aug", "ca", "ch", "dec", "eq", "est", "ext", "feb", "fig",
    "jan", "jul", "jun", "mar", "max", "min", "no", "nov", "nr", "oct", "p", "pp", "sec", "sep",
    "sept", "tel", "vol",
];

/// Gives the first clause as soon as it ends, and whole sentences after it. Joined together,
/// the chunks are the text that went in.
#[derive(Default)]
pub struct SentenceChunker {
    chunk: String,
    has_words: bool,
    /// Punctuation that may end the chunk. The next word decides.
    pause: Option<Pause>,
    past_first_chunk: bool,
}

#[derive(Clone, Copy)]
struct Pause {
    mark: char,
    /// Where the mark is in the chunk.
    index: usize,
    spaced: bool,
}

impl SentenceChunker {
    pub fn push(&mut self, text: &str) -> Vec<String> {
        let mut chunks = Vec::new();
        for character in text.chars() {
            if self.starts_chunk(character) {
                chunks.extend(self.finish());
            }
            self.note_punctuation(character);
            self.chunk.push(character);
            self.has_words |= character.is_alphanumeric();
            if self.ends_chunk(character) {
                chunks.extend(self.finish());
            }
        }
        chunks
    }

    /// What is left. The text that follows starts a new chunk.
    pub fn finish(&mut self) -> Option<String> {
        self.past_first_chunk |= self.has_words;
        self.has_words = false;
        self.pause = None;
        Some(std::mem::take(&mut self.chunk)).filter(|chunk| !chunk.is_empty())
    }

    fn note_punctuation(&mut self, character: char) {
        let is_mark = ends_sentence(character)
            || (!self.past_first_chunk && matches!(character, ',' | ';' | ':' | '—' | '،'));
        if is_mark && self.has_words {
            self.pause = Some(Pause {
                mark: character,
                index: self.chunk.len(),
                spaced: false,
            });
        } else if let Some(pause) = &mut self.pause {
            pause.spaced |= character.is_whitespace();
            if !character.is_whitespace() && (pause.spaced || !is_closing(character)) {
                self.pause = None;
            }
        }
    }

    /// Whether the chunk ends with this character, whatever follows.
    fn ends_chunk(&self, character: char) -> bool {
        let is_long = self.chunk.len() > LONG_SENTENCE_BYTES;
        self.has_words
            && match character {
                '\n' => true,
                '，' | '、' | '；' | '：' => {
                    let before = self.chunk.chars().nth_back(1);
                    (is_long || !self.past_first_chunk) && !before.is_some_and(char::is_numeric)
                }
                _ => is_long && character.is_whitespace(),
            }
    }

    fn starts_chunk(&self, next: char) -> bool {
        let Some(pause) = self.pause else {
            return false;
        };
        if next.is_whitespace() || ends_sentence(next) || (!pause.spaced && is_closing(next)) {
            return false;
        }
        let before = &self.chunk[..pause.index];
        let in_number = before.ends_with(char::is_numeric) && next.is_numeric();
        match pause.mark {
            '。' | '！' | '？' | '｡' => true,
            '．' | '—' => !in_number,
            '!' | '?' if is_unspaced_script(next) => true,
            _ if !pause.spaced => false,
            ',' | ';' | ':' | '،' => !in_number,
            '.' => !next.is_lowercase() && !is_abbreviation(before, next),
            // `"Why?" she asked.`
            _ => !next.is_lowercase(),
        }
    }
}

fn ends_sentence(character: char) -> bool {
    ".!?…。！？｡．।॥؟۔።։".contains(character)
}

fn is_closing(character: char) -> bool {
    "\"')]}*_”’»」』）】》〉".contains(character)
}

/// Kana and Han.
fn is_unspaced_script(character: char) -> bool {
    matches!(character, '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}')
}

/// Whether the full stop after `before` belongs to the word that it follows.
fn is_abbreviation(before: &str, next: char) -> bool {
    let word_chars = before.chars().rev().take(MAX_WORD_CHARS);
    let word_chars = word_chars.take_while(|&next| next.is_alphanumeric() || next == '.');
    let (earlier, word) =
        before.split_at(before.len() - word_chars.map(char::len_utf8).sum::<usize>());
    let lower = word.to_lowercase();

    let is_initial = |part: &str| part.chars().count() == 1 && part.starts_with(char::is_uppercase);
    let is_list_number =
        word.chars().all(char::is_numeric) && earlier.chars().rev().all(char::is_whitespace);
    is_list_number
        || (word != "I" && !earlier.ends_with('°') && word.split('.').all(is_initial))
        || LEADING_ABBREVIATIONS.contains(&&*lower)
        || (next.is_numeric() && ABBREVIATIONS_BEFORE_NUMBERS.contains(&&*lower))
}
