//! The grammar of numbers.

use serde_json::{Number, json};

use super::program::Support;
use super::source::{Part, Source};
use crate::schema::{Bound, Conjunction};

const INTEGER: &str = "(?:0|-?[1-9][0-9]{0,19})";
const FRACTION: &str = r"(?:\.[0-9]{1,20})?";
/// With twenty digits before it, it still fits an f64.
const EXPONENT: &str = "(?:[eE][+-]?(?:0?[0-9]{1,2}|1[0-9]{2}|2[0-7][0-9]))?";
/// llguidance holds bounds in 64 bits.
const REACH: f64 = 9e18;
/// A multiple takes a state for each remainder.
const MAX_DIVISOR: u64 = 1000;

/// `None` if no number obeys the schema.
pub fn number(source: &mut Source, schema: &Conjunction, is_integer: bool) -> Option<Part> {
    let low = schema.lower_bound().filter(|it| it.value > -REACH);
    let high = schema.upper_bound().filter(|it| it.value < REACH);
    let divisor = (schema.values("multipleOf").find_map(|it| it.as_u64()))
        .filter(|&divisor| is_integer && divisor <= MAX_DIVISOR);

    let mut bounded = json!({"type": if is_integer { "integer" } else { "number" }});
    for (bound, [inclusive, exclusive], reach) in [
        (low, ["minimum", "exclusiveMinimum"], -REACH),
        (high, ["maximum", "exclusiveMaximum"], REACH),
    ] {
        match bound {
            Some(it) if it.is_exclusive => bounded[exclusive] = it.value.into(),
            Some(it) => bounded[inclusive] = it.value.into(),
            // Or a weak model would write digits without end.
            None => bounded[inclusive] = reach.into(),
        }
    }
    if let Some(divisor) = divisor {
        bounded["multipleOf"] = divisor.into();
    }
    let is_bounded = low.is_some() || high.is_some() || divisor.is_some();
    match is_bounded.then(|| Support::of(&bounded)) {
        Some(Support::Unsatisfiable) => None,
        Some(Support::Bound) => {
            let mut forms = vec![source.json(&bounded)];
            // llguidance leaves these spellings out.
            let zero = schema
                .may_hold(&0.into())
                .then(|| r"-?0\.0{1,20}".to_owned());
            let others = scientific(low, high)
                .into_iter()
                .chain(zero)
                .filter(|_| !is_integer);
            forms.extend(others.map(|pattern| source.pattern(&pattern)));
            source.choice(forms)
        }
        _ if is_integer => Some(source.pattern(INTEGER)),
        _ => Some(source.pattern(&format!("-?(?:0|[1-9][0-9]{{0,19}}){FRACTION}{EXPONENT}"))),
    }
}

/// `1.2e-06`, for each power of ten whose numbers all lie within the bounds.
fn scientific(low: Option<Bound>, high: Option<Bound>) -> Option<String> {
    let low = low.map_or(f64::NEG_INFINITY, |it| it.value);
    let high = high.map_or(f64::INFINITY, |it| it.value);
    let with_sign = |(sign, low, high): (&str, f64, f64)| {
        let fits = |&power: &i32| low < 10f64.powi(power) && 10f64.powi(power + 1) < high;
        let powers = (-40..=40).filter(fits).map(|power: i32| match power {
            ..0 => format!("-0?{}", -power),
            _ => format!(r"\+?0?{power}"),
        });
        let powers = powers.collect::<Vec<_>>().join("|");
        (!powers.is_empty()).then(|| format!("{sign}[1-9]{FRACTION}[eE](?:{powers})"))
    };
    let signs = [("", low, high), ("-", -high, -low)];
    let forms: Vec<_> = signs.into_iter().filter_map(with_sign).collect();
    (!forms.is_empty()).then(|| forms.join("|"))
}

/// A whole number may be written with a fraction of zero or without.
pub fn constant(number: &Number) -> String {
    let text = number.to_string();
    let pattern = crate::layout::escape;
    match text.split_once('e') {
        Some((digits, power)) => {
            let sign = if power.starts_with('-') { "-" } else { r"\+?" };
            let power = power.trim_start_matches(['+', '-']);
            format!("{}[eE]{sign}0?{power}", pattern(digits))
        }
        None if text.contains('.') && !text.ends_with(".0") => pattern(&text),
        None => format!(r"{}(?:\.0)?", text.trim_end_matches(".0")),
    }
}
