//! Tells the full stop of an abbreviation or an ordinal from the end of a sentence.
//!
//! The word lists are those of `sentencex`. Its segmenter needs the whole text and its language,
//! and a stream has neither. So all lists count at once, and since each holds ordinary words of
//! other languages, an entry counts only where the word also looks like an abbreviation.

use sentencex::languages::{self as of, Language};
use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

/// No abbreviation is longer, which bounds the look back.
pub const MAX_WORD_CHARS: usize = 16;
const MAX_TITLE_CHARS: usize = 5;

/// Something always follows these. The lists lack them, or they look like ordinary words.
const LEADING: &[&str] = &[
    "av",
    "avv",
    "bijv",
    "ca",
    "dhr",
    "dott",
    "e.g",
    "ej",
    "env",
    "es",
    "evtl",
    "exkl",
    "geom",
    "hr",
    "i.e",
    "inkl",
    "m.in",
    "messrs",
    "mevr",
    "p.ej",
    "sig",
    "sog",
    "ul",
    "viz",
    "vs",
    "z.b",
    "zzgl",
    "bzw",
    "bspw",
    "ул",
    "डॉ",
    "प्रो",
    "د",
];
/// Of [`LEADING`], those that are also words unless a letter and a full stop come first.
const LEADING_IN_PAIRS: &[&str] = &["es", "ej", "av", "sig"];
/// In the lists, but far more often the last word of a sentence.
const FINAL: &[&str] = &[
    "al", "art", "auto", "bien", "dom", "etc", "inc", "jr", "ken", "ltd", "mar", "may", "me",
    "mini", "miss", "no", "ok", "pie", "super", "usw", "wed", "муж", "я",
];
const BEFORE_NUMBERS: &[&str] = &["approx", "apt", "ch", "eq", "est", "max", "abs", "kap", "n"];
/// German writes ordinals with a full stop, and nouns with a capital.
const BEFORE_ORDINALS: &[&str] = &[
    "am", "beim", "das", "dein", "deinem", "deinen", "dem", "den", "der", "des", "die", "ihr",
    "ihrem", "ihren", "im", "ins", "jeden", "mein", "meinem", "meinen", "sein", "seinem", "seinen",
    "vom", "zum", "zur",
];

const LANGUAGES: &[&(dyn Language + Sync)] = &[
    &of::English {},
    &of::German {},
    &of::Spanish {},
    &of::French {},
    &of::Portuguese {},
    &of::Polish {},
    &of::Russian {},
    &of::Ukrainian {},
    &of::Greek {},
    &of::Arabic {},
    &of::Hindi {},
    &of::Bengali {},
    &of::Tamil {},
    &of::Telugu {},
];
/// These lists are so long that they hold most short words.
const LOOSE_LANGUAGES: &[&(dyn Language + Sync)] = &[&of::Italian {}, &of::Dutch {}];

#[derive(Debug, PartialEq)]
pub enum FullStop {
    EndsSentence,
    BelongsToWord,
    /// It ends the sentence unless the next word [is a month](is_month).
    MayBeDate,
}

/// What the full stop after `before` is, when the next word starts with a capital or a digit.
pub fn classify(before: &str, next: char) -> FullStop {
    let (earlier, word) = split_last_word(before);
    let previous = split_last_word(earlier.trim_end()).1;
    let is_number = |text: &str| !text.is_empty() && text.chars().all(|it| it.is_ascii_digit());
    let belongs = if is_number(word) {
        let starts_item = !earlier.chars().rev().any(char::is_alphanumeric);
        let is_ordinal = next.is_numeric() || BEFORE_ORDINALS.contains(&&*previous.to_lowercase());
        if !starts_item && !is_ordinal && word.len() <= 2 {
            return FullStop::MayBeDate;
        }
        starts_item || (is_ordinal && word.len() <= 3)
    } else {
        !earlier.ends_with('°') && is_abbreviation(word, earlier, previous, next)
    };
    if belongs {
        FullStop::BelongsToWord
    } else {
        FullStop::EndsSentence
    }
}

pub fn is_month(word: &str) -> bool {
    of::German {}.continue_in_next_word(word)
}

fn is_abbreviation(word: &str, earlier: &str, previous: &str, next: char) -> bool {
    let lower = word.to_lowercase();
    let is_in = |list: &[&str]| list.contains(&lower.as_str());
    let is_listed = |languages: &[&(dyn Language + Sync)]| {
        (languages.iter()).any(|language| language.get_abbreviations().contains(&lower))
    };
    let is_capitalized = word.starts_with(char::is_uppercase);
    let is_letter = |part: &str| {
        let mut letters = part.chars();
        let is_cased = |letter: char| letter.is_uppercase() || letter.is_ascii_lowercase();
        letters.next().is_some_and(is_cased) && letters.next().is_none()
    };

    if is_in(LEADING) && (!is_in(LEADING_IN_PAIRS) || is_capitalized || previous.ends_with('.')) {
        return true;
    }
    if next.is_numeric() {
        return is_in(BEFORE_NUMBERS) || is_listed(LANGUAGES) || word.split('.').all(is_letter);
    }
    let is_unit = !is_capitalized && previous.ends_with(|it: char| it.is_ascii_digit());
    if is_unit || is_in(FINAL) || word == "I" || earlier.ends_with(['\'', '’']) {
        return false;
    }
    if word.split('.').all(is_letter) {
        return true;
    }
    let is_acronym = word.chars().nth(1).is_some_and(char::is_uppercase);
    if is_acronym || !lower.starts_with(is_latin) {
        return !is_acronym && is_listed(LANGUAGES);
    }
    if !lower.contains(|letter| is_latin(letter) && !"bcdfghjklmnpqrstvwxz".contains(letter)) {
        return is_listed(LANGUAGES) || is_listed(LOOSE_LANGUAGES);
    }
    let is_title = is_capitalized && word.chars().count() <= MAX_TITLE_CHARS;
    (is_title || word.contains('.')) && is_listed(LANGUAGES)
}

fn is_latin(letter: char) -> bool {
    letter.is_alphabetic() && letter < '\u{250}'
}

fn split_last_word(text: &str) -> (&str, &str) {
    let is_inner = |&character: &char| {
        character.is_alphanumeric()
            || character == '.'
            || character.general_category_group() == GeneralCategoryGroup::Mark
    };
    let word = text.chars().rev().take(MAX_WORD_CHARS).take_while(is_inner);
    text.split_at(text.len() - word.map(char::len_utf8).sum::<usize>())
}
