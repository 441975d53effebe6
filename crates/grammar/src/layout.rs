//! A family's syntax of calls, as patterns for its grammar.
//!
//! A pattern is a regular expression in which `{name}` is the tool's name, `{key}` an argument's,
//! and `{gap}` optional white space. llguidance's lexer never backtracks, so a pattern should end
//! in a character that is not optional, or else in a gap.

/// All that a grammar must know of how one template's replies are written.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CallSyntax {
    /// Any of these may be used, and a required call uses the first.
    pub layouts: Vec<Layout>,
    /// A pattern for the markup that may come before a required call.
    pub lead: String,
    /// The texts that open and close reasoning, inside which no trigger fires.
    pub reasoning: Vec<(String, String)>,
    /// Whether a gap may be longer than two characters.
    pub indents: bool,
}

/// Calls are `opening`, then each `head` with its arguments and `between` them, then `closing`.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub triggers: Vec<Trigger>,
    pub opening: String,
    pub head: String,
    pub notation: Notation,
    /// `None` if a reply holds only one call.
    pub between: Option<String>,
    pub closing: String,
    /// A reply may end after this text, even if a value was left open.
    pub ending: Option<String>,
}

/// Text that hands a free reply over to the grammar.
#[derive(Clone, Debug, PartialEq)]
pub struct Trigger {
    /// What must come right before `word`, unless that starts the reply.
    pub after: String,
    /// The start of the grammar's text. It may hold `{name}`.
    pub word: String,
}

impl From<&str> for Trigger {
    fn from(word: &str) -> Self {
        Self::after("", word)
    }
}

impl Trigger {
    pub fn after(after: &str, word: &str) -> Self {
        Self {
            after: after.into(),
            word: word.into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Notation {
    /// One JSON object, brackets included.
    Json,
    /// `key="text", other=True`.
    Python,
    /// `key:<|"|>text<|"|>,other:{inner:1}`, with this text as the quote.
    BareKeys(&'static str),
    /// A string stands bare between tags, and any other value is JSON or Python.
    Tagged(Tags),
    /// `<key><item>1</item></key>`, with this text before each tag.
    Elements(&'static str),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tags {
    /// Patterns.
    pub key: String,
    pub before_text: String,
    pub before_other: String,
    /// White space before and after a value that is no part of it.
    pub padding: [String; 2],
    /// The text that ends a value.
    pub close: String,
    /// A pattern.
    pub after_close: String,
}

/// The pattern that matches exactly `text`.
pub fn escape(text: &str) -> String {
    regex_syntax::escape(text)
}
