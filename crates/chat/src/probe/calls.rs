//! Learns the shape of calls, from where the probe's names and values stand in a reply.

use std::ops::Range;

use serde_json::Value;

use super::samples::{IDS, KEYS, NAMES, TEXT, VALUES, arguments, common_start};
use crate::reply::pattern::{ID, NAME, Pattern, atoms, is_space, is_tag};
use crate::reply::shape::{Arguments, CallShape, TaggedArguments};

/// Some templates go on with whole paragraphs after the end of the turn.
const MAX_CLOSING_ATOMS: usize = 24;

/// `plain` is a reply of text, whose markup opens and closes no call.
pub fn learn(reply: &str, plain: &str, reasoning_tags: &[String]) -> Option<CallShape> {
    let reply = IDS
        .iter()
        .fold(reply.to_owned(), |reply, id| reply.replace(id, ID));
    let (before, rest) = reply.split_once(NAMES[0])?;
    let (first, second) = rest
        .split_once(NAMES[1])
        .map_or((rest, None), |(a, b)| (a, Some(b)));
    let [first, last] = [first, second.unwrap_or(first)].map(|call| {
        NAMES
            .iter()
            .fold(call.to_owned(), |call, name| call.replace(name, NAME))
    });
    let (head, arguments, after_first) = split_call(&first)?;
    let (.., after_last) = split_call(&last)?;

    let end_of_turn = atoms(plain.rsplit(TEXT).next()?);
    let closing = &after_last[..after_last.len().min(MAX_CLOSING_ATOMS)];

    let plain = atoms(plain);
    let is_plain = |atom: &str| is_space(atom) || plain.contains(&atom) && is_tag(atom);
    let before =
        (reasoning_tags.iter()).fold(before, |it, tag| it.rsplit(tag).next().unwrap_or(it));
    let before = atoms(before);
    let mut start = before.iter().position(|it| !is_plain(it))?;
    let is_marked = is_tag(before[start]);
    if !is_marked {
        // Plain words say more together with the tag right before them.
        let last = before[..start].iter().rposition(|it| !is_space(it));
        start = last
            .filter(|&it| end_of_turn.first() == Some(&before[it]))
            .unwrap_or(start);
    }
    let opening = Pattern::new(&before[start..]);
    Some(CallShape {
        marker: opening.first_tag().filter(|_| is_marked).map(String::from),
        opening_text: before[start..].concat(),
        opening,
        head,
        arguments,
        between: second.map(|_| Pattern::new(&after_first)),
        closing: Pattern::new(closing),
    })
}

/// Takes the text behind a tool's name. Gives the head, the arguments, and the atoms after them.
fn split_call(call: &str) -> Option<(Pattern, Arguments, Vec<&str>)> {
    if let Some(object) = find_json(call) {
        let head = Pattern::new(&atoms(&call[..object.start])).then_gap();
        return Some((head, Arguments::Json, atoms(&call[object.end..])));
    }
    let mut texts = Vec::new();
    let mut rest = call;
    for probed in KEYS
        .iter()
        .zip(&VALUES)
        .flat_map(|(key, value)| [key, value])
    {
        let (before, after) = rest.split_once(probed)?;
        texts.push(before);
        rest = after;
    }
    if let ("(", Some(after)) = (texts[0], rest.strip_prefix(')')) {
        return Some((Pattern::new(&["("]), Arguments::Python, atoms(after)));
    }
    split_tagged(
        atoms(texts[0]),
        [texts[1], texts[5]],
        atoms(texts[2]),
        atoms(rest),
    )
}

fn find_json(call: &str) -> Option<Range<usize>> {
    let start = call[..call.find(KEYS[0])?].rfind('{')?;
    let mut values = serde_json::Deserializer::from_str(&call[start..]).into_iter::<Value>();
    (values.next()?.ok()? == arguments()).then(|| start..start + values.byte_offset())
}

/// Takes what stands before the first key, between a key and a text or a number, between two
/// arguments, and after the last.
fn split_tagged<'a>(
    first: Vec<&str>,
    after_key: [&str; 2],
    between: Vec<&str>,
    last: Vec<&'a str>,
) -> Option<(Pattern, Arguments, Vec<&'a str>)> {
    let mut close = common_start(&between, &last);
    // What the next key and the call's end start with alike is theirs.
    close = &close[..=close.iter().rposition(|it| is_tag(it))?];
    let before_key = &between[close.len()..];
    let own = &before_key[before_key.iter().position(|it| !is_space(it))?..];
    let mut head = first.strip_suffix(own)?;
    head = head
        .strip_suffix(&before_key[..before_key.len() - own.len()])
        .unwrap_or(head);

    let padding = [
        &after_key[0][after_key[0].trim_end().len()..],
        if is_space(close[0]) { close[0] } else { "" },
    ];
    let tag_at = usize::from(is_space(close[0]));
    let [text, other] = after_key.map(|it| atoms(it.trim_end()));
    let tags = TaggedArguments {
        before_key: Pattern::new(&[&[" "], own].concat()),
        before_key_text: own.concat(),
        key_end: (*text.first()?).to_owned(),
        before_text: Pattern::new(&text[1..]),
        before_other: Pattern::of_either(&text[1..], other.get(1..)?)?,
        padding: padding.map(String::from),
        close: is_tag(close[tag_at]).then(|| close[tag_at].to_owned())?,
        after_close: Pattern::new(&close[tag_at + 1..]),
    };
    let mut after = last[close.len()..].to_vec();
    after.splice(
        ..0,
        after.first().is_some_and(|it| !is_space(it)).then_some(" "),
    );
    Some((Pattern::new(head), Arguments::Tagged(tags.into()), after))
}
