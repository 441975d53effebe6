//! Regular expressions for text that runs up to a closing tag.
//!
//! They start with a plain repetition, in which llguidance recognises that it may allow all
//! ordinary tokens at once.

use crate::layout::escape;

/// Any text up to and including the first `end`.
pub fn text_through(end: &str) -> String {
    text_without(end) + &escape(end)
}

/// Any text that does not hold the longest end of `end` whose first character comes only once.
pub fn text_without(end: &str) -> String {
    let starts_afresh =
        |&(at, first): &(usize, char)| !end[at + first.len_utf8()..].contains(first);
    let start = end.char_indices().find(starts_afresh);
    let code = |letter: char| format!(r"\x{{{:X}}}", u32::from(letter));
    let mut letters = end[start.map_or(0, |(at, _)| at)..].chars().map(code);
    let (Some(first), Some(last)) = (letters.next(), letters.next_back()) else {
        return format!(
            "[^{}]*",
            end.chars().last().map_or_else(|| code('\0'), code)
        );
    };
    // What may follow the first letter: a start of the rest, or a start that then goes wrong.
    let (mut start, mut wrong) = (String::new(), format!("[^{first}{last}]"));
    for letter in letters.rev() {
        start = format!("(?:{letter}{start})?");
        wrong = format!("(?:[^{first}{letter}]|{letter}{wrong})");
    }
    format!("(?:[^{first}]|(?:{first}{start})*{first}{wrong})*(?:{first}{start})*")
}

#[cfg(test)]
mod tests {
    use llguidance::derivre::Regex;

    use super::*;

    #[test]
    fn the_text_ends_at_the_first_closing_tag() {
        let mut random = fastrand::Rng::with_seed(1);
        for end in ["<", "<a", "</a>", "<|é|>"] {
            let mut regex = Regex::new(&text_through(end)).unwrap();
            let letters: Vec<_> = end.chars().chain(['x', '\n']).collect();
            for _ in 0..2000 {
                let length = random.usize(..9);
                let letter = |_| *random.choice(&letters).unwrap();
                let text = (0..length).map(letter).collect::<String>() + end;
                let is_first = text.find(end) == Some(text.len() - end.len());
                assert_eq!(regex.is_match(&text), is_first, "{text:?}");
            }
        }
    }
}
