//! The grammar of strings.

use serde_json::{Value, json};

use super::program::Support;
use super::source::{Part, Source};
use super::style::{Style, quoted_forms};
use super::text::text_without;
use crate::layout::escape;
use crate::schema::Conjunction;

const JSON_STRING: &str = r#""(?:[^"\\\x00-\x1F]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*""#;
/// A longer length is as good as no bound.
const MAX_LENGTH: u64 = 100_000;

/// What a schema asks of a string's characters.
struct Limits {
    /// For llguidance.
    schema: Value,
    /// The same as patterns for the whole string.
    patterns: Vec<String>,
}

impl Limits {
    /// `None` if it asks nothing.
    fn of(schema: &Conjunction) -> Option<Self> {
        let mut patterns = schema.patterns();
        let whole = |pattern| json!({"pattern": format!("^(?:{pattern})$")});
        let mut parts: Vec<_> = patterns.iter().map(whole).collect();
        let (least, most) = schema.counts("minLength", "maxLength");
        let (least, most) = (least.min(MAX_LENGTH), most.filter(|&it| it <= MAX_LENGTH));
        if least > 0 || most.is_some() {
            parts.push(json!({"minLength": least}));
            parts.extend(most.map(|most| json!({"maxLength": most})));
            let most = most.map(|it| it.max(least).to_string()).unwrap_or_default();
            patterns.push(format!("(?s:.{{{least},{most}}})"));
        }
        (!parts.is_empty()).then(|| Self {
            schema: json!({"type": "string", "allOf": parts}),
            patterns,
        })
    }

    /// The texts of `letters` that keep to the limits.
    fn within(&self, source: &mut Source, letters: &str) -> Part {
        let patterns = self.patterns.iter().map(String::as_str).chain([letters]);
        let lexemes: Vec<_> = patterns.map(|it| source.pattern(it)).collect();
        source.all(&lexemes)
    }
}

/// With all that stands around it. `None` if no string obeys the schema.
pub fn string(source: &mut Source, style: Style, schema: &Conjunction) -> Option<Part> {
    let limits = Limits::of(schema);
    let limits = match limits.as_ref().map(|it| Support::of(&it.schema)) {
        Some(Support::Unsatisfiable) => return None,
        Some(Support::Bound) => limits,
        _ => None,
    };
    let forms = match (Bare::of(style), limits) {
        (Some(bare), None) => {
            let text = source.pattern(&bare.any_text());
            let shortcut = bare.shortcut().map(|it| source.pattern(&it));
            vec![shortcut.map_or(text, |it| source.rule(&format!("{text} | {it}")))]
        }
        (Some(bare), Some(limits)) => {
            let text = limits.within(source, &text_without(&bare.close));
            let [before, after] = bare.around(false).map(|it| source.pattern(&it));
            vec![source.sequence(&[before, text, after])]
        }
        (None, None) if style == Style::Json => vec![source.pattern(JSON_STRING)],
        (None, None) => {
            let quoted = |quote| source.pattern(&python_string(quote, style == Style::Keywords));
            ['"', '\''].map(quoted).into()
        }
        (None, Some(limits)) if style == Style::Json => vec![source.json(&limits.schema)],
        (None, Some(limits)) => {
            let (text, quote) = (limits.within(source, r"[^'\\]*"), source.literal("'"));
            vec![
                source.json(&limits.schema),
                source.sequence(&[quote, text, quote]),
            ]
        }
    };
    source.choice(forms)
}

/// A pattern for any of these strings, with all that stands around it.
pub fn constants(style: Style, texts: &[&str]) -> String {
    let any = |form: &dyn Fn(&str) -> String| {
        let forms: Vec<_> = texts.iter().map(|text| form(text)).collect();
        format!("(?:{})", forms.join("|"))
    };
    let quoted = |quote| format!("{quote}{}{quote}", any(&|text| quoted_forms(text, quote)));
    match Bare::of(style) {
        Some(bare) => {
            let is_plain = |text: &&str| !text.starts_with('\n') && !text.ends_with('\n');
            let [before, after] = bare.around(texts.iter().all(is_plain));
            before + &any(&escape) + &after
        }
        None if style == Style::Json => quoted('"'),
        // Some templates do not escape quotes.
        None if style == Style::Keywords => {
            format!(
                "{}|{}|'{2}'|\"{2}\"",
                quoted('"'),
                quoted('\''),
                any(&unescaped)
            )
        }
        None => format!("{}|{}", quoted('"'), quoted('\'')),
    }
}

/// A backslash would still be read as an escape.
fn unescaped(text: &str) -> String {
    escape(&text.replace('\\', r"\\"))
}

/// An argument's own quotes may stand bare where they end nothing.
fn python_string(quote: char, is_argument: bool) -> String {
    let letter = format!(r"[^{quote}\\]|\\(?s:.)");
    if is_argument {
        format!(r"{quote}(?:{letter}|{quote}+ ?[^{quote}\\,)\s])*{quote}+")
    } else {
        format!("{quote}(?:{letter})*{quote}")
    }
}

/// A string with nothing escaped.
struct Bare {
    /// A pattern.
    open: String,
    padding: [String; 2],
    close: String,
    /// A pattern.
    after: String,
}

impl Bare {
    fn of(style: Style) -> Option<Self> {
        let (open, padding, close, after) = match style {
            Style::Tagged(tags) => {
                let padding = tags.padding.clone();
                (
                    tags.before_text.clone(),
                    padding,
                    &*tags.close,
                    &*tags.after_close,
                )
            }
            Style::BareKeys(quote) => (escape(quote), Default::default(), quote, ""),
            Style::Elements(prefix) => (String::new(), Default::default(), prefix, "</"),
            Style::Json | Style::Python | Style::Keywords => return None,
        };
        Some(Self {
            open,
            padding,
            close: close.into(),
            after: after.into(),
        })
    }

    /// Any text holds its own padding.
    fn any_text(&self) -> String {
        let (text, close) = (text_without(&self.close), escape(&self.close));
        format!("{}{text}{close}{}", self.open, self.after)
    }

    /// A few of the same texts, as a plain repetition even in the middle of the closing tag. As a
    /// lexeme of its own, it lets llguidance allow all ordinary tokens at once there too.
    fn shortcut(&self) -> Option<String> {
        let close = escape(&self.close);
        (self.close.ends_with('>'))
            .then(|| format!(r"{}[^>\x01]*\x01{close}{}", self.open, self.after))
    }

    fn around(&self, is_padding_optional: bool) -> [String; 2] {
        let count = if is_padding_optional { "?" } else { "" };
        let [before, after] =
            (self.padding.each_ref()).map(|it| format!("(?:{}){count}", escape(it)));
        [
            format!("{}{before}", self.open),
            format!("{after}{}{}", escape(&self.close), self.after),
        ]
    }
}
