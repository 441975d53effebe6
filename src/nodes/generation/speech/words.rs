//! Compares and joins transcripts as speech, in which case and punctuation are only guesses.

use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

/// A revision of a few words leaves this much of a text's start, or this share of it, alike.
const REVISION_SIMILARITY: f64 = 0.6;
const COMPARED_CHARS: usize = 256;

/// Whether the texts differ only in case, spacing and punctuation outside numbers.
pub fn same_words(a: &str, b: &str) -> bool {
    a == b || normalized(a) == normalized(b)
}

/// The words as they are compared. In a script without spaces, each character counts as one.
pub fn words_of(text: &str) -> Vec<String> {
    word_starts(text).map(|(_, word)| word).collect()
}

/// In words. Two characters of a script without spaces take about as long as one.
pub fn spoken_length(text: &str) -> f64 {
    let is_syllable = |word: &String| word.len() == 3 && word.chars().count() == 1;
    (word_starts(text).map(|(_, word)| if is_syllable(&word) { 0.5 } else { 1.0 })).sum()
}

/// How many words `earlier` ends with that `later` starts with, if they are two or more.
pub fn overlap(earlier: &[String], later: &[String]) -> Option<usize> {
    (2..=earlier.len().min(later.len())).rfind(|&count| earlier.ends_with(&later[..count]))
}

/// `text` from the word after the first `count`.
pub fn after_words(text: &str, count: usize) -> &str {
    match word_starts(text).nth(count) {
        _ if count == 0 => text,
        Some((at, _)) => &text[at..],
        None => "",
    }
}

fn word_starts(text: &str) -> impl Iterator<Item = (usize, String)> {
    let mut rest = text;
    let next_word = move || {
        rest = rest.trim_start();
        let first = rest.chars().next()?;
        let length = match rest.find(|it: char| it.is_whitespace() || is_unspaced(it)) {
            Some(0) => first.len_utf8(),
            end => end.unwrap_or(rest.len()),
        };
        let word = (text.len() - rest.len(), normalized(&rest[..length]));
        rest = &rest[length..];
        Some(word)
    };
    std::iter::from_fn(next_word).filter(|(_, word)| !word.is_empty())
}

/// `text` without what a recogniser writes for a sound, such as `[BLANK_AUDIO]` or `*coughs*`.
pub fn without_sounds(text: &str) -> String {
    const BRACKETS: [(char, char); 6] = [
        ('[', ']'),
        ('(', ')'),
        ('*', '*'),
        ('♪', '♪'),
        ('（', '）'),
        ('【', '】'),
    ];
    let closer_of = |it: char| BRACKETS.iter().find(|pair| pair.0 == it).map(|pair| pair.1);
    let (mut kept, mut rest) = (String::new(), text.chars());
    while let Some(character) = rest.next() {
        let Some(closer) = closer_of(character) else {
            kept.push(character);
            continue;
        };
        let inside: String = rest.by_ref().take_while(|&it| it != closer).collect();
        kept.push(' ');
        // Sounds have no digits, but sums and area codes do.
        if inside.contains(char::is_numeric) {
            kept += &inside;
        }
    }
    kept
}

/// Whether a transcript holds no words.
pub fn is_noise(text: &str) -> bool {
    !without_sounds(text).contains(char::is_alphanumeric)
}

/// A transcript without the spaces around it, or nothing if it holds no words.
pub fn unless_noise(text: &str) -> &str {
    if is_noise(text) { "" } else { text.trim() }
}

/// Whether `later` says all of `earlier` and goes on.
pub fn extends(earlier: &str, later: &str) -> bool {
    let (earlier, later) = (words_of(earlier), words_of(later));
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

fn is_unspaced(character: char) -> bool {
    matches!(character, '\u{e00}'..='\u{e7f}' | '\u{3000}'..='\u{9fff}' | '\u{ff00}'..='\u{ffef}')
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
    fn sounds_are_no_words() {
        for text in [
            "[BLANK_AUDIO]",
            " (wind blowing). ",
            "♪",
            "♪ la la ♪",
            "*coughs*",
            "[MUS",
            ".",
        ] {
            assert!(is_noise(text), "{text}");
        }
        for text in ["(laughs) no", "(2 + 3)", "2 * three", "好", "a"] {
            assert!(!is_noise(text), "{text}");
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::nodes::generation::speech::seeded(256))]

        #[test]
        fn the_rest_of_a_text_has_the_rest_of_its_words(text in "[a-cé1 ,.好。ก-]{0,24}", count in 0..8usize) {
            let words = words_of(&text);
            proptest::prop_assert_eq!(words_of(after_words(&text, count)), &words[count.min(words.len())..]);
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
