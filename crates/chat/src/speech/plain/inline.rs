//! The Markdown, formulas, links and emoji inside a line.

use unicode_properties::{EmojiStatus, UnicodeEmoji};

use super::ahead::Ahead;
use super::math;

const URL_SCHEMES: [&str; 2] = ["https://", "http://"];
/// It joins emoji, and also letters of Persian and of Indian scripts.
const JOINER: char = '\u{200d}';
const HTML_TAGS: [&str; 14] = [
    "b", "br", "code", "em", "i", "li", "ol", "p", "s", "strong", "sub", "sup", "u", "ul",
];

#[derive(Default)]
pub struct Inline {
    speech: String,
    /// The last character that was read, and the last that was spoken, in this line.
    previous: Option<char>,
    last_spoken: Option<char>,
    /// Spaces wait for the next word, since what lies between may be dropped.
    has_space: bool,
    has_dropped: bool,
    is_in_code: bool,
    skipping: Option<Target>,
}

#[derive(Clone, Copy)]
enum Target {
    /// With the number of open brackets.
    OfLink(usize),
    /// What follows the host in a bare address.
    Path,
}

impl Inline {
    pub fn take_speech(&mut self) -> String {
        std::mem::take(&mut self.speech)
    }

    pub fn end_line(&mut self) {
        let mut speech = self.take_speech();
        speech.extend(self.last_spoken.map(|_| '\n'));
        *self = Self {
            speech,
            ..Self::default()
        };
    }

    /// Gives the number of bytes that it has dealt with. `None` asks for more text.
    pub fn step(&mut self, ahead: Ahead) -> Option<usize> {
        let first = ahead.char_at(0)?;
        let length = match self.skipping {
            Some(target) => self.skip(target, first, ahead)?,
            None => match self.markup_length(first, ahead)? {
                0 => self.speak(first),
                length => length,
            },
        };
        self.previous = ahead.text[..length].chars().next_back().or(self.previous);
        Some(length)
    }

    fn speak(&mut self, character: char) -> usize {
        if character.is_whitespace() {
            self.has_space = true;
        } else if is_emoji(character) || (character == JOINER && self.has_dropped) {
            self.has_dropped = true;
        } else {
            let has_dropped = std::mem::take(&mut self.has_dropped);
            let is_apart = if ".,;:!?)".contains(character) {
                self.has_space && !has_dropped
            } else {
                self.has_space || (has_dropped && character.is_ascii_alphabetic())
            };
            if is_apart && self.last_spoken.is_some() {
                self.speech.push(' ');
            }
            self.speech.push(character);
            (self.last_spoken, self.has_space) = (Some(character), false);
        }
        character.len_utf8()
    }

    /// The bytes at the start of `ahead` that are not to be spoken as they stand.
    fn markup_length(&mut self, first: char, ahead: Ahead) -> Option<usize> {
        let follows_word = self.previous.is_some_and(char::is_alphanumeric);
        Some(match first {
            '`' => {
                let length = ahead.run_end(0, |it| it == '`')?;
                self.is_in_code = !self.is_in_code;
                length
            }
            _ if self.is_in_code => 0,
            '*' | '_' | '~' => self.emphasis_length(first, ahead)?,
            '\\' | '$' => self.formula_length(first, ahead)?,
            '&' => self.entity_length(ahead)?,
            // At the end of a word it is an exclamation, which must not wait.
            '!' if self.previous.is_none_or(char::is_whitespace) => ahead.starts_with("![")?.into(),
            '[' => {
                self.has_space |= follows_word;
                1
            }
            ']' if ahead.char_at(1)? == '(' => {
                self.skipping = Some(Target::OfLink(1));
                2
            }
            ']' => 1,
            '<' => self.tag_length(ahead)?,
            'h' if !follows_word => self.address_length(ahead)?,
            _ => 0,
        })
    }

    fn speak_all(&mut self, text: &str) {
        text.chars().for_each(|character| _ = self.speak(character));
    }

    fn formula_length(&mut self, first: char, ahead: Ahead) -> Option<usize> {
        let (length, signs) = math::read(ahead)?;
        if length == 0 && first == '\\' && ahead.char_at(1)?.is_ascii_punctuation() {
            return Some(1 + self.speak(ahead.char_at(1)?));
        }
        self.speak_all(&signs);
        Some(length)
    }

    fn entity_length(&mut self, ahead: Ahead) -> Option<usize> {
        let end = ahead.run_end(1, |it| it.is_ascii_alphanumeric() || it == '#')?;
        if ahead.char_at(end)? != ';' {
            return Some(0);
        }
        self.speak_all(&html_escape::decode_html_entities(&ahead.text[..=end]));
        Some(end + 1)
    }

    fn emphasis_length(&mut self, mark: char, ahead: Ahead) -> Option<usize> {
        let length = ahead.run_end(0, |it| it == mark)?;
        let sides = [self.previous.unwrap_or(' '), ahead.char_at(length)?];
        let is_between = |test: fn(char) -> bool| sides.into_iter().all(test);
        let is_text = match mark {
            '*' => is_between(char::is_numeric) || (length == 1 && sides == [' ', ' ']),
            '_' => is_between(char::is_alphanumeric),
            _ => length == 1,
        };
        if is_text {
            for _ in 0..length {
                self.speak(mark);
            }
        }
        Some(length)
    }

    fn tag_length(&mut self, ahead: Ahead) -> Option<usize> {
        let inside = Ahead {
            text: &ahead.text[1..],
            ..ahead
        };
        if scheme_length(inside)? > 0 {
            return Some(1);
        }
        let end = inside.run_end(0, |it| it.is_ascii_lowercase() || it == '/')?;
        let name = inside.text[..end].trim_matches('/');
        if inside.char_at(end)? != '>' || !HTML_TAGS.contains(&name) {
            return Some(0);
        }
        self.has_space |= ["br", "li", "p"].contains(&name);
        Some(end + 2)
    }

    /// Of an address that stands bare, only the host is spoken.
    fn address_length(&mut self, ahead: Ahead) -> Option<usize> {
        let start = scheme_length(ahead)?;
        if start == 0 {
            return Some(0);
        }
        let end = ahead.run_end(start, |it| it.is_ascii_alphanumeric() || "-.".contains(it))?;
        let host = ahead.text[start..end].trim_end_matches('.');
        self.speak_all(host.trim_start_matches("www."));
        self.skipping = Some(Target::Path);
        Some(start + host.len())
    }

    fn skip(&mut self, target: Target, first: char, ahead: Ahead) -> Option<usize> {
        let (next, length) = match (target, first) {
            (Target::OfLink(1), ')') | (Target::Path, '>') => (None, 1),
            (Target::OfLink(open), ')') => (Some(Target::OfLink(open - 1)), 1),
            (Target::OfLink(open), '(') => (Some(Target::OfLink(open + 1)), 1),
            (Target::OfLink(_), _) => (Some(target), first.len_utf8()),
            (Target::Path, _) => {
                let end = ahead.run_end(0, |it| ".,;:!?)\"'*".contains(it))?;
                let next = ahead.char_at(end)?;
                if next.is_ascii_graphic() && next != ']' {
                    (Some(target), end.max(1))
                } else {
                    (None, 0)
                }
            }
        };
        self.skipping = next;
        Some(length)
    }
}

fn scheme_length(ahead: Ahead) -> Option<usize> {
    for scheme in URL_SCHEMES {
        if ahead.starts_with(scheme)? {
            return Some(scheme.len());
        }
    }
    Some(0)
}

fn is_emoji(character: char) -> bool {
    const PRESENTATION_AND_KEYCAP: [char; 3] = ['\u{fe0e}', '\u{fe0f}', '\u{20e3}'];
    let is_text = character.is_ascii() || "©®™‼⁉".contains(character);
    PRESENTATION_AND_KEYCAP.contains(&character)
        || (!is_text && character != JOINER && character.emoji_status() != EmojiStatus::NonEmoji)
}
