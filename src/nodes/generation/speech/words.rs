//! Compares and joins transcripts as speech, in which case and punctuation are only guesses.

use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

/// A revision of a few words leaves this much of a text's start, or this share of it, alike.
const REVISION_SIMILARITY: f64 = 0.6;
const COMPARED_CHARS: usize = 256;

/// Whether the texts differ only in case, spacing and punctuation outside numbers.
pub fn same_words(a: &str, b: &str) -> bool {
    a == b || normalized(a) == normalized(b)
}

/// Whether `later` says all of `earlier` and goes on.
pub fn extends(earlier: &str, later: &str) -> bool {
    let words = |text: &str| -> Vec<_> {
        let words = text.split_whitespace().map(normalized);
        words.filter(|word| !word.is_empty()).collect()
    };
    let (earlier, later) = (words(earlier), words(later));
    later.len() > earlier.len() && later.starts_with(&earlier)
}

/// Whether `later` is a second attempt at the same speech.
pub fn revises(earlier: &str, later: &str) -> bool {
    let [earlier, later] = [earlier, later]
        .map(|text| -> String { normalized(text).chars().take(COMPARED_CHARS).collect() });
    later.starts_with(&earlier)
        || strsim::normalized_levenshtein(&earlier, &later) >= REVISION_SIMILARITY
}

/// Appends `more`, after a space if the script and the punctuation call for one.
pub fn join_words(text: &mut String, more: &str) {
    let more = more.trim();
    let is_unspaced = |it| matches!(it, '\u{e00}'..='\u{e7f}' | '\u{3000}'..='\u{9fff}' | '\u{ff00}'..='\u{ffef}');
    let is_attached = more.starts_with(|it| ".,;:!?'’".contains(it) || is_unspaced(it));
    if !text.is_empty() && !more.is_empty() && !is_attached {
        text.push(' ');
    }
    text.push_str(more);
}

/// `text` without the punctuation at its end, which a recogniser takes back when more words come.
pub fn without_ending(text: &str) -> &str {
    text.trim_end_matches(is_separator)
}

fn is_separator(character: char) -> bool {
    character.is_whitespace()
        || character.general_category_group() == GeneralCategoryGroup::Punctuation
}

fn normalized(text: &str) -> String {
    let mut kept = String::with_capacity(text.len());
    let mut rest = text;
    while !rest.is_empty() {
        let (gap, after) = rest.split_at(rest.find(|it| !is_separator(it)).unwrap_or(rest.len()));
        let (word, after) = after.split_at(after.find(is_separator).unwrap_or(after.len()));
        let follows_number = kept.ends_with(char::is_numeric);
        if follows_number && word.starts_with(char::is_numeric) && !gap.contains(' ') {
            kept.push_str(gap);
        } else {
            kept.extend(
                gap.chars()
                    .filter(|it| "%‰#&@/".contains(*it) && follows_number),
            );
            if word.starts_with(char::is_numeric) {
                // "1 5" is not "15", and neither "-5" nor ".5" is "5".
                kept.extend(follows_number.then_some(' '));
                let stands_alone = kept.is_empty() || gap.contains(' ');
                kept.extend(
                    gap.chars()
                        .next_back()
                        .filter(|it| stands_alone && "-–.,".contains(*it)),
                );
            }
        }
        kept.extend(word.chars().flat_map(char::to_lowercase));
        rest = after;
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_spacing_and_punctuation_do_not_count() {
        for (a, b) in [
            ("turn on the lamp", " Turn on the lamp."),
            ("whats 3.5 plus 2", "What's 3.5, plus 2?"),
            ("ice cream at 5", "Ice-cream… at 5!"),
            ("covid 19 in 1 2", "COVID-19 in 1, 2"),
            ("qué hora es", "¿QUÉ hora es?"),
            ("你好世界", "你好，世界。"),
        ] {
            assert!(same_words(a, b), "{a} / {b}");
        }
    }

    #[test]
    fn numbers_and_symbols_count() {
        for (a, b) in [
            ("3.5", "35"),
            ("3.5", "3,5"),
            ("at 1 5", "at 15"),
            ("at 10:30", "at 10 30"),
            ("it is -5", "it is 5"),
            ("-5", "5"),
            ("add .5", "add 5"),
            ("50%", "50"),
            ("$5", "5"),
            ("C++", "C"),
            ("lamp", "lamb"),
        ] {
            assert!(!same_words(a, b), "{a} / {b}");
        }
    }
}
