//! Judges what is heard while the agent speaks.

use std::collections::HashSet;

use super::vocabulary::{PHRASES, is_hum, is_stop_word};

/// More is not a listener's noise, whatever the words.
const MAX_BACK_CHANNEL_WORDS: usize = 8;
/// So many words in a row that the agent did not say are the user's.
const OWN_WORDS: usize = 3;

#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub enum Verdict {
    /// A noise, a back-channel or an echo.
    #[default]
    Passed,
    /// It may yet become one, as "I" may become "I see".
    Undecided,
    Meant,
}

pub fn as_back_channel(words: &[String]) -> Verdict {
    fn judge(words: &[String]) -> Verdict {
        let Some((first, rest)) = words.split_first() else {
            return Verdict::Passed;
        };
        let after_phrase =
            PHRASES
                .iter()
                .filter_map(|phrase| match words.strip_prefix(&phrase[..]) {
                    Some(rest) => Some(judge(rest)),
                    None => phrase.starts_with(words).then_some(Verdict::Undecided),
                });
        (after_phrase.chain(is_hum(first).then(|| judge(rest)))).fold(Verdict::Meant, milder)
    }
    if words.len() > MAX_BACK_CHANNEL_WORDS {
        return Verdict::Meant;
    }
    judge(words)
}

/// A recogniser gets some words of an echo wrong, so pairs of words are matched, and a few may fail.
pub fn as_echo(words: &[String], said: &[String]) -> Verdict {
    if let [word] = words {
        let may_start_one = said.contains(word) && !is_stop_word(word);
        return if may_start_one {
            Verdict::Undecided
        } else {
            Verdict::Meant
        };
    }
    let pairs: HashSet<_> = said.windows(2).collect();
    let is_said = |start: usize| {
        words
            .get(start..start + 2)
            .is_some_and(|it| pairs.contains(it))
    };
    let is_own = |&at: &usize| !(is_said(at) || at > 0 && is_said(at - 1));
    let own: Vec<_> = (0..words.len()).filter(is_own).collect();
    let is_echo = own.len() * 4 <= words.len()
        && !own.iter().any(|&at| is_stop_word(&words[at]))
        && !own
            .windows(OWN_WORDS)
            .any(|run| run[OWN_WORDS - 1] - run[0] < OWN_WORDS);
    if is_echo {
        Verdict::Passed
    } else {
        Verdict::Meant
    }
}

pub fn milder(a: Verdict, b: Verdict) -> Verdict {
    if a < b { a } else { b }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nodes::generation::speech::words::words_of;

    #[test]
    fn listeners_noises_pass_in_many_languages() {
        let noises = "Mm-hm.|mmm hmm|Uh-huh|Oh, right!|yeah yeah okay|I see.|Sí, claro.|D’accord|\
                      Ach so, genau|Ага|嗯，对对|そうですね。|はい、はい|네|हाँ|نعم";
        for text in noises.split('|') {
            assert_eq!(as_back_channel(&words_of(text)), Verdict::Passed, "{text}");
        }
        for text in [
            "Stop",
            "no",
            "yeah but",
            "okay, wait",
            "I want",
            "Nein",
            "等一下",
            "a",
            "me",
        ] {
            assert_eq!(as_back_channel(&words_of(text)), Verdict::Meant, "{text}");
        }
        for text in ["I", "oh that's"] {
            assert_eq!(
                as_back_channel(&words_of(text)),
                Verdict::Undecided,
                "{text}"
            );
        }
    }

    #[test]
    fn an_echo_may_be_misheard_but_hides_no_interruption() {
        let said =
            words_of("The keeper climbed the stairs, lit the great lamp, and did not stop once.");
        for (text, verdict) in [
            ("the keeper climbed", Verdict::Passed),
            ("keeper climbed the stares lit the great", Verdict::Passed),
            ("did not stop once", Verdict::Passed),
            ("The", Verdict::Undecided),
            ("Stop", Verdict::Meant),
            ("the keeper climbed the stairs wait", Verdict::Meant),
            ("who is the keeper", Verdict::Meant),
            (
                "the keeper climbed the stairs lit the great lamp what is that",
                Verdict::Meant,
            ),
        ] {
            assert_eq!(as_echo(&words_of(text), &said), verdict, "{text}");
        }
    }
}
