//! The text of a Lark grammar, as it is put together.

use std::collections::HashMap;
use std::fmt::{self, Write};

use serde_json::{Value, json};

use crate::layout::escape;

/// A weak model fills all the white space that it is allowed, and each token of it costs time.
const GAP: &str = r"[ \n]{0,2}";
const INDENTING_GAP: &str = r" {0,2}(?:\n{1,3}(?: {0,40}|\t{0,10}))?";

/// It is displayed as its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    /// A regular expression. The lexer matches it whole, far faster than the parser would.
    Lexeme(usize),
    Rule(usize),
}

impl fmt::Display for Part {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Lexeme(number) => write!(to, "T{number}"),
            Self::Rule(number) => write!(to, "r{number}"),
        }
    }
}

#[derive(Default)]
pub struct Source {
    pub(super) text: String,
    count: usize,
    /// Tools share most of their parts.
    known: HashMap<(bool, String), Part>,
    indents: bool,
}

impl Source {
    pub fn new(indents: bool) -> Self {
        Self {
            indents,
            ..Self::default()
        }
    }

    /// A rule that will be defined later.
    pub fn reserve(&mut self) -> Part {
        self.count += 1;
        Part::Rule(self.count)
    }

    pub fn define(&mut self, name: impl fmt::Display, body: &str) {
        let body = if body.trim().is_empty() { "\"\"" } else { body };
        let _ = writeln!(self.text, "{name}:{body}");
    }

    fn named(&mut self, is_lexeme: bool, body: &str) -> Part {
        let key = (is_lexeme, body.to_owned());
        if let Some(&part) = self.known.get(&key) {
            return part;
        }
        self.count += 1;
        let part = if is_lexeme { Part::Lexeme } else { Part::Rule }(self.count);
        self.define(part, body);
        self.known.insert(key, part);
        part
    }

    pub fn rule(&mut self, body: &str) -> Part {
        self.named(false, body)
    }

    /// `body` combines other lexemes.
    pub fn lexeme(&mut self, body: &str) -> Part {
        self.named(true, body)
    }

    /// A regular expression, in which `{gap}` is optional white space.
    pub fn pattern(&mut self, pattern: &str) -> Part {
        let gap = if self.indents { INDENTING_GAP } else { GAP };
        let regex = llguidance::regex_to_lark(&pattern.replace("{gap}", gap), "");
        self.lexeme(&format!("/(?:{regex})/"))
    }

    pub fn literal(&mut self, text: &str) -> Part {
        self.pattern(&escape(text))
    }

    /// What llguidance's own compiler makes of a schema for a number or a string.
    pub fn json(&mut self, schema: &Value) -> Part {
        self.rule(&format!("%json {}", without_white_space(schema)))
    }

    pub fn sequence(&mut self, parts: &[Part]) -> Part {
        self.joined(parts, " ")
    }

    /// `None` if there is nothing to choose from.
    pub fn choice(&mut self, parts: Vec<Part>) -> Option<Part> {
        let (lexemes, mut rules): (Vec<_>, Vec<_>) = parts.into_iter().partition(is_lexeme);
        rules.extend((!lexemes.is_empty()).then(|| self.joined(&lexemes, "|")));
        (!rules.is_empty()).then(|| self.joined(&rules, "|"))
    }

    /// What all of these lexemes match.
    pub fn all(&mut self, lexemes: &[Part]) -> Part {
        self.joined(lexemes, " & ")
    }

    fn joined(&mut self, parts: &[Part], sign: &str) -> Part {
        if let [only] = parts {
            return *only;
        }
        let names: Vec<_> = parts.iter().map(Part::to_string).collect();
        self.named(parts.iter().all(is_lexeme), &names.join(sign))
    }
}

pub fn without_white_space(schema: &Value) -> Value {
    let mut schema = schema.clone();
    schema["x-guidance"] =
        json!({"whitespace_flexible": false, "json_allow_general_unicode_escapes": true});
    schema
}

fn is_lexeme(part: &Part) -> bool {
    matches!(part, Part::Lexeme(_))
}
