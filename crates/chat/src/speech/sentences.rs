//! Cuts speech into pieces that a synthesizer can say well.

use super::abbreviations::{self, FullStop, MAX_WORD_CHARS};

/// A sentence longer than this is cut at its next space or comma.
const LONG_SENTENCE_BYTES: usize = 400;
/// Thai has no full stop, and puts spaces between clauses only. This is some twenty letters.
const THAI_CLAUSE_BYTES: usize = 60;

/// Gives the first clause as soon as it ends, and whole sentences after it. Joined together,
/// the chunks are the text that went in. A chunk ends only once another word begins, so that
/// emoji and closing marks stay with their sentence.
#[derive(Default)]
pub struct SentenceChunker {
    chunk: String,
    has_words: bool,
    pause: Option<Pause>,
    past_first_chunk: bool,
}

/// Punctuation that may end the chunk. The next word decides.
#[derive(Clone, Copy)]
struct Pause {
    /// A space or a line break ends the chunk whatever follows.
    mark: char,
    /// Where the mark is in the chunk.
    index: usize,
    is_spaced: bool,
    /// Where the next word starts, if all of it is needed to decide.
    next_word: Option<usize>,
}

impl SentenceChunker {
    pub fn push(&mut self, text: &str) -> Vec<String> {
        let mut chunks = Vec::new();
        for character in text.chars() {
            chunks.extend(self.cut_before(character));
            self.note_punctuation(character);
            self.chunk.push(character);
            self.has_words |= character.is_alphanumeric();
            if self.ends_unspaced_clause(character) {
                chunks.extend(self.finish());
            }
        }
        chunks
    }

    /// What is left. The text that follows starts a new chunk.
    pub fn finish(&mut self) -> Option<String> {
        self.split_at(self.chunk.len())
    }

    /// As [`Self::finish`], when the last word may yet show that a sentence ended before it.
    pub fn finish_all(&mut self) -> impl Iterator<Item = String> + use<> {
        [self.cut_before(' '), self.finish()].into_iter().flatten()
    }

    /// What is held, if it ends in a pause: for when the next word will be long in coming.
    pub fn finish_at_pause(&mut self) -> Option<String> {
        self.pause.filter(|pause| pause.next_word.is_none())?;
        self.finish()
    }

    fn split_at(&mut self, index: usize) -> Option<String> {
        let rest = self.chunk.split_off(index);
        self.past_first_chunk |= self.has_words;
        self.has_words = rest.contains(char::is_alphanumeric);
        self.pause = None;
        Some(std::mem::replace(&mut self.chunk, rest)).filter(|chunk| !chunk.is_empty())
    }

    fn note_punctuation(&mut self, character: char) {
        let is_spaced = self.pause.is_some_and(|pause| pause.is_spaced);
        let is_comma = matches!(character, ',' | ';' | ':' | '—' | '،');
        let mark = match character {
            '\n' => Some('\n'),
            _ if is_spaced => None,
            ';' if self.chunk.ends_with(is_greek) => Some('?'),
            _ if ends_sentence(character) || (is_comma && !self.past_first_chunk) => {
                Some(character)
            }
            _ if character.is_whitespace() && self.is_long() => Some(' '),
            _ => None,
        };
        if let Some(mark) = mark.filter(|_| self.has_words) {
            self.pause = Some(Pause {
                mark,
                index: self.chunk.len(),
                is_spaced: false,
                next_word: None,
            });
        } else if is_comma && !is_spaced {
            self.pause = None;
        }
        if let Some(pause) = &mut self.pause {
            pause.is_spaced |= character.is_whitespace();
        }
    }

    fn is_long(&self) -> bool {
        let limit = if self.chunk.ends_with(is_thai) {
            THAI_CLAUSE_BYTES
        } else {
            LONG_SENTENCE_BYTES
        };
        self.chunk.len() > limit
    }

    fn ends_unspaced_clause(&self, character: char) -> bool {
        let is_in_number = || self.chunk.chars().nth_back(1).is_some_and(char::is_numeric);
        matches!(character, '，' | '、' | '；' | '：')
            && self.has_words
            && (self.is_long() || !self.past_first_chunk)
            && !is_in_number()
    }

    /// The chunk that `next` shows to have ended.
    fn cut_before(&mut self, next: char) -> Option<String> {
        let pause = self.pause?;
        let word_start = pause.next_word.unwrap_or(self.chunk.len());
        let word = &self.chunk[word_start..];
        let ends = match pause.next_word {
            Some(_) if next.is_alphabetic() && word.len() < MAX_WORD_CHARS => return None,
            Some(_) => !abbreviations::is_month(word),
            None if !next.is_alphanumeric() => return None,
            None => match pause.kind(&self.chunk[..pause.index], next) {
                FullStop::MayBeDate => {
                    self.pause.as_mut()?.next_word = Some(word_start);
                    return None;
                }
                kind => kind == FullStop::EndsSentence,
            },
        };
        self.pause = None;
        let gap = &self.chunk[pause.index..word_start];
        let cut = ends.then(|| pause.index + start_of_next(gap))?;
        self.split_at(cut)
    }
}

impl Pause {
    fn kind(self, before: &str, next: char) -> FullStop {
        let in_number = before.ends_with(char::is_numeric) && next.is_numeric();
        let ends = match self.mark {
            '\n' | ' ' | '。' | '！' | '？' | '｡' => true,
            '．' | '—' => !in_number,
            '!' | '?' if is_unspaced_script(next) => true,
            _ if !self.is_spaced => false,
            ',' | ';' | ':' | '،' => !in_number,
            // `"Why?" she asked.`
            _ if next.is_lowercase() => false,
            '.' => return abbreviations::classify(before, next),
            _ => true,
        };
        if ends {
            FullStop::EndsSentence
        } else {
            FullStop::BelongsToWord
        }
    }
}

/// Where the next sentence starts in the marks and spaces between two words.
fn start_of_next(gap: &str) -> usize {
    if let Some(line_end) = gap.rfind('\n') {
        return line_end + 1;
    }
    let mut spaces = gap.char_indices().filter(|(_, it)| it.is_whitespace());
    let Some(first_space) = spaces.next() else {
        return gap
            .find(|it| "「『（【《〈".contains(it))
            .unwrap_or(gap.len());
    };
    let (last_space, space) = spaces.next_back().unwrap_or(first_space);
    // French puts a space after an opening quote.
    let opening = gap[first_space.0..].find(['«', '—', '–']);
    (opening.map_or(gap.len(), |at| first_space.0 + at)).min(last_space + space.len_utf8())
}

fn ends_sentence(character: char) -> bool {
    ".!?…。！？｡．।॥؟۔።։။\u{37e}".contains(character)
}

/// Kana and Han.
fn is_unspaced_script(character: char) -> bool {
    matches!(character, '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}')
}

fn is_greek(character: char) -> bool {
    matches!(character, '\u{386}'..='\u{3ce}')
}

fn is_thai(character: char) -> bool {
    matches!(character, '\u{e01}'..='\u{e4e}')
}
