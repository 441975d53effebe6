//! Markup that a template has written, as a pattern for both the scanner and the grammar.

use grammar::escape;

use super::cursor::Cursor;

/// These stand for a tool's name and a call's id in the text that a pattern is made from.
pub const NAME: &str = "\u{1}";
pub const ID: &str = "\u{2}";
const MAX_TAG_BYTES: usize = 64;

#[derive(Clone, Debug, PartialEq)]
enum Piece {
    Text(String),
    Tag(String),
    /// Optional white space.
    Gap,
    Name,
    Id,
    Number,
    /// The name of a type, for instance.
    Word,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pattern(Vec<Piece>);

/// The length of the `<tag>` or `[TAG]` that `text` starts with.
pub fn tag_length(text: &str) -> Option<usize> {
    let (end, is_inside): (_, fn(char) -> bool) = match text.chars().next()? {
        '<' => ('>', |it| {
            !it.is_whitespace() && !it.is_control() && !"<>\"".contains(it)
        }),
        '[' => (']', |it| it.is_ascii_uppercase() || "_/".contains(it)),
        _ => return None,
    };
    let mut inside = text[1..].char_indices().take(MAX_TAG_BYTES);
    let (length, next) = inside.find(|&(_, it)| !is_inside(it))?;
    (next == end && text[1..=length].contains(char::is_alphabetic)).then_some(length + 2)
}

/// Cuts text into tags, each with the word that follows it at once, words, runs of white space,
/// code fences and single signs.
pub fn atoms(mut text: &str) -> Vec<&str> {
    let run =
        |text: &str, goes_on: fn(char) -> bool| text.find(|it| !goes_on(it)).unwrap_or(text.len());
    let mut atoms = Vec::new();
    while let Some(first) = text.chars().next() {
        let length = match tag_length(text) {
            Some(tag) => tag + run(&text[tag..], |it| it.is_ascii_lowercase()),
            None if first.is_whitespace() => run(text, char::is_whitespace),
            None if first == '`' => run(text, |it| it == '`'),
            None => run(text, char::is_alphanumeric).max(first.len_utf8()),
        };
        atoms.push(&text[..length]);
        text = &text[length..];
    }
    atoms
}

pub fn is_tag(atom: &str) -> bool {
    tag_length(atom).is_some()
}

pub fn is_space(atom: &str) -> bool {
    atom.trim().is_empty()
}

fn is_word(atom: &&str) -> bool {
    atom.starts_with(char::is_alphabetic)
}

impl Pattern {
    pub fn new(atoms: &[&str]) -> Self {
        let mut pieces = Vec::new();
        for (index, &atom) in atoms.iter().enumerate() {
            // Models lay out JSON in more ways than one.
            let before = index.checked_sub(1).map_or("", |it| atoms[it]);
            let follows_sign = ["{", "[", ",", ":"].contains(&before) || before.ends_with('>');
            let is_in_json =
                ["}", "]"].contains(&atom) && !is_space(before) || atom == "}" && index == 0;
            if is_in_json || (follows_sign && ["\"", "{", "["].contains(&atom)) {
                pieces.push(Piece::Gap);
            }
            pieces.push(match atom {
                NAME => Piece::Name,
                ID => Piece::Id,
                // It parts two words of a tag.
                " " if !follows_sign && index > 0 && atoms.get(index + 1).is_some_and(is_word) => {
                    Piece::Text(atom.into())
                }
                _ if is_space(atom) => Piece::Gap,
                _ if is_tag(atom) => Piece::Tag(atom.into()),
                _ if atom.bytes().all(|it| it.is_ascii_digit()) => Piece::Number,
                _ => Piece::Text(atom.into()),
            });
        }
        Self(pieces)
    }

    /// With any word at each place where the two differ. `None` if their lengths do.
    pub fn of_either(one: &[&str], other: &[&str]) -> Option<Self> {
        let (one, other) = (Self::new(one).0, Self::new(other).0);
        let either = |(one, other): (&Piece, &Piece)| {
            if one == other {
                one.clone()
            } else {
                Piece::Word
            }
        };
        (one.len() == other.len()).then(|| Self(one.iter().zip(&other).map(either).collect()))
    }

    pub fn then_gap(mut self) -> Self {
        self.0
            .extend((self.0.last() != Some(&Piece::Gap)).then_some(Piece::Gap));
        self
    }

    pub fn first_tag(&self) -> Option<&str> {
        match self.0.first()? {
            Piece::Tag(tag) => Some(tag),
            _ => None,
        }
    }

    pub fn without_first(&self) -> Self {
        Self(self.0.iter().skip(1).cloned().collect())
    }

    pub fn tags(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|piece| match piece {
            Piece::Tag(tag) => Some(tag.as_str()),
            _ => None,
        })
    }

    /// In the notation of [`grammar::Layout`].
    pub fn regex(&self) -> String {
        self.0.iter().map(Piece::regex).collect()
    }

    /// The same, but it may stop anywhere after its closing brackets, or after its first tag.
    pub fn regex_of_start(&self, needs_tag: bool) -> String {
        let is_bracket =
            |it: &&Piece| matches!(it, Piece::Text(text) if text == "}" || text == "]");
        let brackets = self
            .0
            .iter()
            .take_while(|it| **it == Piece::Gap || is_bracket(it));
        let tag = self.0.iter().position(|it| matches!(it, Piece::Tag(_)));
        let kept = tag
            .filter(|_| needs_tag)
            .map_or(brackets.count(), |at| at + 1);
        let (kept, rest) = self.0.split_at(kept);
        let optional = |after: String, piece: &Piece| format!("(?:{}{after})?", piece.regex());
        String::from_iter(kept.iter().map(Piece::regex))
            + &rest.iter().rfold(String::new(), optional)
    }

    /// The offset behind it, if it stands `offset` bytes ahead.
    pub async fn sees(&self, cursor: &mut Cursor, offset: usize, name: &str) -> Option<usize> {
        let (end, is_whole) = self.sees_start(cursor, offset, name).await;
        is_whole.then_some(end)
    }

    /// The offset behind as much of it as stands there, and whether that is all of it.
    pub async fn sees_start(&self, cursor: &mut Cursor, start: usize, name: &str) -> (usize, bool) {
        let (mut offset, mut matched) = (start, start);
        for piece in &self.0 {
            let end = match piece {
                Piece::Gap => {
                    offset = cursor.past_space(offset).await;
                    continue;
                }
                Piece::Text(text) | Piece::Tag(text) => cursor.past_text(offset, text).await,
                Piece::Name => cursor.past_text(offset, name).await,
                Piece::Id => cursor.past_name(offset).await,
                Piece::Number => cursor.past_word(offset, |it| it.is_ascii_digit()).await,
                Piece::Word => cursor.past_word(offset, |it| it.is_ascii_lowercase()).await,
            };
            if end == offset {
                return (matched, false);
            }
            (offset, matched) = (end, end);
        }
        (offset, true)
    }
}

impl Piece {
    fn regex(&self) -> String {
        match self {
            Self::Text(text) | Self::Tag(text) => escape(text),
            Self::Gap => "{gap}".into(),
            Self::Name => "{name}".into(),
            Self::Id => "[A-Za-z0-9_-]{1,40}".into(),
            Self::Number => "[0-9]{1,6}".into(),
            Self::Word => "[a-z]{1,8}".into(),
        }
    }
}
