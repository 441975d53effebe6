//! The punctuation of each notation.

use crate::layout::{Notation, Tags, escape};

/// How the values at one place are written.
#[derive(Clone, Copy, PartialEq)]
pub enum Style<'a> {
    Json,
    /// JSON, or Python's literals.
    Python,
    /// The arguments of a call in Python's notation.
    Keywords,
    BareKeys(&'a str),
    /// The arguments of a call, between tags.
    Tagged(&'a Tags),
    Elements(&'a str),
}

impl<'a> Style<'a> {
    pub fn of_arguments(notation: &'a Notation) -> Self {
        match notation {
            Notation::Json => Self::Json,
            Notation::Python => Self::Keywords,
            Notation::BareKeys(quote) => Self::BareKeys(quote),
            Notation::Tagged(tags) => Self::Tagged(tags),
            Notation::Elements(prefix) => Self::Elements(prefix),
        }
    }

    /// The style inside an object or an array.
    pub fn inner(self) -> Self {
        match self {
            Self::Keywords | Self::Tagged(_) => Self::Python,
            same => same,
        }
    }

    /// A pattern for what stands between two members or items.
    pub fn separator(self) -> &'static str {
        match self {
            Self::Tagged(_) | Self::Elements(_) => "",
            _ => ",{gap}",
        }
    }

    /// Patterns for the brackets of an object or an array.
    pub fn brackets(self, [open, close]: [&str; 2]) -> [String; 2] {
        match self {
            Self::Elements(_) => Default::default(),
            _ => [escape(open) + "{gap}", "{gap}".to_owned() + &escape(close)],
        }
    }

    /// Patterns for what stands around a value that is not a string.
    pub fn around_other(self) -> Option<[String; 2]> {
        match self {
            Self::Tagged(tags) => {
                let [before, after] = tags.padding.each_ref().map(|it| escape(it));
                let close = escape(&tags.close) + &tags.after_close;
                let before = format!("{}(?:{before})?", tags.before_other);
                Some([before, format!("(?:{after})?{close}")])
            }
            Self::Elements(prefix) => Some([String::new(), escape(prefix) + "</"]),
            _ => None,
        }
    }

    /// Patterns for what stands around a key, up to its value, in each way that it may be written.
    pub fn around_key(self) -> Vec<[String; 2]> {
        let [before, after] = match self {
            Self::Json => ["\"", "\":{gap}"],
            Self::Python => {
                return ["\"", "'"]
                    .map(|it| [it.into(), format!("{it}:{{gap}}")])
                    .into();
            }
            Self::Keywords => ["", "="],
            Self::BareKeys(_) => ["", ":{gap}"],
            Self::Tagged(tags) => tags.key.split_once("{key}").unwrap_or_default().into(),
            Self::Elements(prefix) => return vec![[escape(prefix) + "<", ">".into()]],
        };
        vec![[before.into(), after.into()]]
    }

    /// A pattern for a declared key, up to its value.
    pub fn key(self, key: &str) -> String {
        let form = |[before, after]: [String; 2]| {
            let key = match self {
                Self::Json | Self::Python => {
                    quoted_forms(key, before.chars().next().unwrap_or('"'))
                }
                Self::BareKeys(quote)
                    if key.is_empty() || key.contains(|it| NO_KEY.contains(it)) =>
                {
                    escape(&format!("{quote}{key}{quote}"))
                }
                _ => escape(key),
            };
            before + &key + &after
        };
        self.around_key()
            .into_iter()
            .map(form)
            .collect::<Vec<_>>()
            .join("|")
    }

    /// A pattern for the keys that are not declared.
    pub fn any_key(self) -> String {
        match self {
            Self::Json => r#"[^"\\\x00-\x1F]*"#.into(),
            Self::Python => r#"[^"'\\\x00-\x1F]*"#.into(),
            _ => {
                // An element that starts with a slash is a closing tag.
                let slash = if matches!(self, Self::Elements(_)) {
                    "/"
                } else {
                    ""
                };
                format!(
                    r"[^{0}{slash}\s](?:[^{0}]{{0,62}}[^{0}\s])?",
                    escape(NO_KEY)
                )
            }
        }
    }

    pub fn boolean(self, value: bool) -> &'static str {
        match (self, value) {
            (Self::Json, true) => "true",
            (Self::Json, false) => "false",
            (_, true) => "[tT]rue",
            (_, false) => "[fF]alse",
        }
    }

    pub fn null(self) -> &'static str {
        match self {
            Self::Json => "null",
            Self::Elements(_) => "(?:null)?",
            _ => "(?:null|None)",
        }
    }
}

/// What a key without quotes cannot hold.
const NO_KEY: &str = "\"'=:,()[]{}<>\n";

/// A pattern for text inside quotes, with or without escapes for what is not ASCII.
pub fn quoted_forms(text: &str, quote: char) -> String {
    let form = |letter: char| match letter {
        '"' | '\'' if letter == quote => format!(r"\\{letter}"),
        '"' => "\"".to_owned(),
        '\0'..='\x1F' | '\\' => {
            let json = serde_json::Value::from(letter.to_string()).to_string();
            escape(&json[1..json.len() - 1])
        }
        ' '..='\x7F' => escape(letter.encode_utf8(&mut [0; 4])),
        _ => {
            let mut units = [0; 2];
            let units = letter.encode_utf16(&mut units).iter();
            let escaped: String = units.map(|unit| format!(r"\\u{unit:04x}")).collect();
            format!("(?:{letter}|{escaped})")
        }
    };
    text.chars().map(form).collect()
}
