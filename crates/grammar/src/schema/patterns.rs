//! A schema's patterns and formats, as regular expressions for a whole string.

use regex_syntax::hir::{Hir, HirKind, Look};

pub const MAX_PATTERN_BYTES: usize = 2000;

const DATE: &str = "[0-9]{4}-(?:(?:0[13578]|1[02])-(?:0[1-9]|[12][0-9]|3[01])\
                    |(?:0[469]|11)-(?:0[1-9]|[12][0-9]|30)|02-(?:0[1-9]|[12][0-9]))";
const TIME: &str = "(?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\\.[0-9]{1,9})?\
                    (?:[zZ]|[+-](?:[01][0-9]|2[0-3]):[0-5][0-9])";

/// `None` for the formats that are only annotations here.
pub fn format_pattern(format: &str) -> Option<String> {
    Some(match format {
        "date" => DATE.into(),
        "time" => TIME.into(),
        "date-time" => format!("{DATE}[tT]{TIME}"),
        "uuid" => "[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}".into(),
        _ => return None,
    })
}

/// A pattern searches, unless it is anchored. `None` if it looks around or refers back.
pub fn whole_pattern(pattern: &str) -> Option<String> {
    // In ECMAScript, `\d` and `\w` are ASCII.
    let parsed = regex_syntax::parse(&llguidance::regex_to_lark(pattern, "dw")).ok()?;
    let whole = padded(&padded(&parsed, Look::Start), Look::End);
    (whole.properties().look_set().is_empty()).then(|| whole.to_string())
}

/// Takes the anchor off one side, or else lets any text stand there.
fn padded(pattern: &Hir, anchor: Look) -> Hir {
    match pattern.kind() {
        HirKind::Look(look) if *look == anchor => Hir::empty(),
        HirKind::Capture(group) => padded(&group.sub, anchor),
        HirKind::Alternation(choices) => {
            Hir::alternation(choices.iter().map(|it| padded(it, anchor)).collect())
        }
        HirKind::Concat(parts) => {
            let mut parts = parts.clone();
            let edge = if anchor == Look::Start {
                0
            } else {
                parts.len() - 1
            };
            parts[edge] = padded(&parts[edge], anchor);
            Hir::concat(parts)
        }
        _ => {
            let any = regex_syntax::parse("(?s:.*)").expect("a valid pattern");
            let mut parts = vec![any, pattern.clone()];
            parts.rotate_left(usize::from(anchor == Look::End));
            Hir::concat(parts)
        }
    }
}

/// Whether a key matches a pattern. `None` if that cannot be told here.
pub fn matches(pattern: &str, key: &str) -> Option<bool> {
    let mut regex = llguidance::derivre::Regex::new(&whole_pattern(pattern)?).ok()?;
    Some(regex.is_match(key))
}
