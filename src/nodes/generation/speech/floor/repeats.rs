//! Finds the words that a recogniser sends twice. When speech resumes within three seconds, the
//! host's accumulator has it read the last utterance again, even one that was answered.

use std::time::Duration;

use super::overlap::Verdict;
use super::segment::Segment;
use super::vocabulary::is_stop_word;
use crate::nodes::generation::speech::words::{
    after_words, join_words, overlap, revises, words_of,
};

const ACCUMULATOR_SPAN: Duration = Duration::from_secs(4);
/// How alike the second reading of the same speech is, at least.
const REREAD_SIMILARITY: f64 = 0.85;
const MAX_REREAD_BYTES: usize = 512;

/// The segments of one turn as one text.
pub fn join<'a>(segments: impl Iterator<Item = &'a Segment>) -> String {
    let mut text = String::new();
    let mut starts: Vec<(usize, &Segment)> = Vec::new();
    for segment in segments {
        let words = words_of(segment.new_words());
        let is_another =
            |old: &Segment| old.id.is_some() && segment.id.is_some() && old.id != segment.id;
        let is_reread = |&(start, first): &(usize, &Segment)| {
            let earlier = words_of(&text[start..]);
            let is_revision = first.id.is_some() && first.id == segment.id;
            rereads(&earlier, &words) && !(is_another(first) && earlier == words)
                || is_revision && revises(&text[start..], segment.new_words())
        };
        let is_catching_up =
            |&(start, _): &(usize, _)| words_of(&text[start..]).starts_with(&words);
        if let Some(index) = starts.iter().position(is_reread) {
            text.truncate(starts[index].0);
            starts.truncate(index);
        } else if !segment.is_final() && starts.iter().any(is_catching_up) {
            continue;
        } else if let Some(count) = overlap(&words_of(&text), &words)
            && !starts.last().is_some_and(|(_, last)| is_another(last))
        {
            join_words(&mut text, after_words(segment.new_words(), count));
            continue;
        }
        starts.push((text.len(), segment));
        join_words(&mut text, segment.new_words());
    }
    text
}

/// One word said twice is taken as meant, as in a number that is read out.
fn rereads(earlier: &[String], later: &[String]) -> bool {
    if later.len() <= earlier.len() {
        return later == earlier && later.len() > 1;
    }
    let spelling = earlier.concat();
    let is_alike = |count: usize| {
        strsim::normalized_levenshtein(&spelling, &later[..count].concat()) >= REREAD_SIMILARITY
    };
    later.starts_with(earlier)
        || earlier.len() > 2
            && spelling.len() <= MAX_REREAD_BYTES
            && !spelling.contains(char::is_numeric)
            && (earlier.len() - 1..later.len().min(earlier.len() + 2)).any(is_alike)
}

/// How many of a late transcript's first words were answered as its `partial`. If it adds words and
/// does not begin alike, as "don't book it" after "book it", all of it is news.
pub fn answered_words(partial: &str, late: &str) -> usize {
    let (partial, late) = (words_of(partial), words_of(late));
    let alike = partial.iter().zip(&late).filter(|(a, b)| a == b).count();
    if late.len() <= partial.len() || alike * 2 >= partial.len() {
        partial.len()
    } else {
        0
    }
}

/// How many of a segment's first words repeat speech that has left the turn.
pub fn spent_words<'a>(segment: &Segment, past: impl Iterator<Item = &'a Segment>) -> usize {
    let words = words_of(&segment.text);
    // With nothing new, it was a cough if the agent spoke. Otherwise the user asks again.
    let may_add_nothing = segment.began_over_agent && !words.iter().any(|it| is_stop_word(it));
    // A partial stood in for its final.
    let may_go_on = |old: &Segment| !old.is_final() && old.verdict == Verdict::Meant;
    let repeated = |old: &Segment| {
        let least = if segment.began_over_agent || may_go_on(old) {
            1
        } else {
            2
        };
        let readings = [&old.text[..], old.new_words()].map(words_of);
        if may_go_on(old) && readings[0].starts_with(&words) {
            return Some(words.len());
        }
        let inside = overlap(&readings[0], &words).filter(|_| old.is_compound);
        let whole = readings
            .iter()
            .filter(|earlier| words.starts_with(earlier))
            .map(Vec::len);
        (whole.chain(inside))
            .filter(|&count| {
                count >= least && (may_add_nothing || may_go_on(old) || count < words.len())
            })
            .max()
    };
    let recent = past.filter(|old| segment.gap <= ACCUMULATOR_SPAN || may_go_on(old));
    recent.filter_map(repeated).max().unwrap_or(0)
}
