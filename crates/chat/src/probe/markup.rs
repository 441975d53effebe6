//! Learns the markup around a reply's text and around its reasoning.

use super::samples::{Sample, TEXT, THOUGHT};
use crate::reply::pattern::{atoms, is_space, is_tag};

#[derive(Default)]
pub struct Markup {
    pub reasoning: Vec<(String, String)>,
    pub silent: Vec<String>,
}

impl Markup {
    pub fn learn(text: Option<&Sample>, reasoned: Option<&Sample>) -> Self {
        let mut markup = Self {
            reasoning: Vec::from_iter(reasoned.and_then(|it| reasoning_tags(it, text))),
            silent: Vec::new(),
        };
        let tags = text
            .into_iter()
            .chain(reasoned)
            .flat_map(|it| atoms(&it.reply));
        markup
            .silent
            .extend(tags.filter(|it| is_tag(it)).map(String::from));
        markup
    }
}

fn reasoning_tags(sample: &Sample, plain: Option<&Sample>) -> Option<(String, String)> {
    let whole = format!("{}{}", sample.tail, sample.reply);
    let (before, after) = whole.split_once(THOUGHT)?;
    let (before, after) = (
        atoms(before.trim_end()),
        atoms(after.split_once(TEXT)?.0.trim()),
    );
    let (&last, close) = (before.last().filter(|it| is_tag(it))?, after.first()?);
    // A tag that ends both is only a separator, as in `<open>think<sep>`.
    let count = if after.get(1) == Some(&last) { 2 } else { 1 };
    let open = before[before.len().checked_sub(count)?..].concat();
    let close = is_tag(close).then(|| after[..count].concat())?;
    // A role's header stands before plain text too, and stays open.
    let is_header = plain.is_some_and(|plain| {
        let whole = format!("{}{}", plain.tail, plain.reply);
        let before = whole.split(TEXT).next().unwrap_or_default();
        before.rfind(&open) > before.rfind(&close)
    });
    (!is_header && !is_space(&open)).then_some((open, close))
}

/// Pairs such as `<x:think>` and `</x:think>`, for templates that keep no reasoning in history.
pub fn named_reasoning_tags(source: &str) -> Vec<(String, String)> {
    let names = source.match_indices("</").filter_map(|(at, _)| {
        let name = source[at + 2..].split_once('>')?.0;
        let is_plain = name
            .chars()
            .all(|it| it.is_alphanumeric() || "_:".contains(it));
        let is_thinking = ["think", "thinking", "thought"]
            .iter()
            .any(|it| name.ends_with(it));
        (is_plain && is_thinking).then_some(name)
    });
    let mut pairs: Vec<_> = names
        .map(|it| (format!("<{it}>"), format!("</{it}>")))
        .collect();
    pairs.retain(|(open, _)| source.contains(open));
    pairs.sort();
    pairs.dedup();
    pairs
}
