//! Rewrites a template's source before minijinja compiles it. Line numbers stay as they are.

use std::ops::Range;

use minijinja::Error;
use minijinja::machinery::{Token, tokenize};
use minijinja::syntax::SyntaxConfig;

use super::bounded;
use super::errors::failure;

const MAX_SOURCE_BYTES: usize = 512 << 10;
// The compiler recurses once for each operator of a chain, and for each `elif`.
const MAX_TOKENS_IN_TAG: usize = 2000;
const MAX_ELIFS: usize = 500;

type Located<'a> = (Token<'a>, Range<usize>);
type Edit = (Range<usize>, String);

pub(super) fn prepare(source: &str, syntax: &SyntaxConfig) -> Result<String, Error> {
    within(source.len(), MAX_SOURCE_BYTES, "bytes")?;
    // Python's Jinja reads every kind of line end as "\n".
    let source = source.replace("\r\n", "\n").replace('\r', "\n");
    let mut edits = Vec::new();
    let mut tag = Vec::new();
    let mut elifs = 0;
    for token in tokenize(&source, false, syntax.clone()) {
        // The compiler will find the same fault, and knows its line.
        let Ok((token, span)) = token else { break };
        match token {
            Token::BlockStart | Token::VariableStart => tag.clear(),
            Token::BlockEnd => edits.extend(rewrite(&tag)),
            token => {
                elifs += usize::from(matches!(token, Token::Ident("elif")));
                tag.push((token, span.start_offset as usize..span.end_offset as usize));
                within(tag.len(), MAX_TOKENS_IN_TAG, "tokens in one tag")?;
            }
        }
    }
    within(elifs, MAX_ELIFS, "elif tags")?;

    let mut prepared = String::with_capacity(source.len());
    let mut copied = 0;
    for (range, replacement) in edits {
        prepared.push_str(&source[copied..range.start]);
        prepared.push_str(&replacement);
        copied = range.end;
    }
    Ok(prepared + &source[copied..])
}

fn rewrite(tag: &[Located]) -> Vec<Edit> {
    match tag {
        // The block only marks text for training. Like `with`, it has a scope of its own.
        [(Token::Ident("generation"), place)] => vec![(place.clone(), "with".into())],
        [(Token::Ident("endgeneration"), place)] => vec![(place.clone(), "endwith".into())],
        [(Token::Ident("set"), _), assignment @ ..] => (change_of_list(assignment))
            .or_else(|| bound(assignment))
            .unwrap_or_default(),
        _ => Vec::new(),
    }
}

/// minijinja's lists cannot change, so `set x = ns.list.append(y)` and `.pop(0)` make a new one.
fn change_of_list(assignment: &[Located]) -> Option<Vec<Edit>> {
    use Token::{Assign, Dot, Ident, Int, ParenClose, ParenOpen};
    let tokens: Vec<_> = assignment.iter().map(|(token, _)| token).collect();
    let [
        Ident(result),
        Assign,
        Ident(space),
        Dot,
        Ident(name),
        Dot,
        Ident(method),
        ParenOpen,
        argument @ ..,
        ParenClose,
    ] = &tokens[..]
    else {
        return None;
    };
    let (start, open, close) = (
        assignment[0].1.start,
        assignment[7].1.end,
        &assignment.last()?.1,
    );
    let list = format!("{space}.{name}");
    match (*method, argument) {
        ("append", [_, ..]) => Some(vec![
            (start..open, format!("{list} = ({list} + [")),
            (close.clone(), format!("])|{}", bounded::FILTER)),
        ]),
        ("pop", [Int(0)]) => {
            let tags = format!("{result} = {list}[0] %}}{{% set {list} = {list}[1:]");
            Some(vec![(start..close.end, tags)])
        }
        _ => None,
    }
}

/// Sends the value of `set ns.name = value` through the `bounded` filter.
fn bound(assignment: &[Located]) -> Option<Vec<Edit>> {
    let equals = (assignment.iter()).position(|(token, _)| matches!(token, Token::Assign))?;
    let (target, value) = (&assignment[..equals], &assignment[equals + 1..]);
    let has = |wanted: fn(&Token) -> bool| target.iter().any(|(token, _)| wanted(token));
    let is_filtered_block = has(|token| matches!(token, Token::Pipe));
    if is_filtered_block || !has(|token| matches!(token, Token::Dot)) {
        return None;
    }
    let (start, end) = (value.first()?.1.start, value.last()?.1.end);
    let close = format!(")|{}", bounded::FILTER);
    Some(vec![(start..start, "(".into()), (end..end, close)])
}

fn within(count: usize, limit: usize, what: &str) -> Result<(), Error> {
    if count > limit {
        return Err(failure(format!("it has more than {limit} {what}")));
    }
    Ok(())
}
