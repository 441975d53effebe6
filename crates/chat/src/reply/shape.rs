//! The form of a template's calls, as learned from the calls that it writes.

use grammar::{Layout, Notation, Tags, Trigger, escape};

use super::pattern::Pattern;

/// Calls are `opening`, then for each its name, `head` and arguments with `between` them, then
/// `closing`.
#[derive(Clone, Debug, PartialEq)]
pub struct CallShape {
    pub opening: Pattern,
    /// As the template writes it.
    pub opening_text: String,
    pub head: Pattern,
    pub arguments: Arguments,
    pub between: Option<Pattern>,
    pub closing: Pattern,
    /// The tag that opens calls and nothing else, if the opening starts with one.
    pub marker: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Arguments {
    Json,
    /// From behind the opening parenthesis, to behind the closing one.
    Python,
    Tagged(Box<TaggedArguments>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct TaggedArguments {
    pub before_key: Pattern,
    /// As the template writes it, without white space before it.
    pub before_key_text: String,
    /// The text that ends a key.
    pub key_end: String,
    /// From behind that text on.
    pub before_text: Pattern,
    pub before_other: Pattern,
    pub padding: [String; 2],
    pub close: String,
    pub after_close: Pattern,
}

impl CallShape {
    pub fn layout(&self) -> Layout {
        let (notation, end_of_arguments) = match &self.arguments {
            Arguments::Json => (Notation::Json, ""),
            Arguments::Python => (Notation::Python, r"\)"),
            Arguments::Tagged(tags) => (Notation::Tagged(tags.for_grammar()), ""),
        };
        // Only the closing tag shows that no more tagged arguments follow.
        let closing = (self.closing).regex_of_start(matches!(notation, Notation::Tagged(_)));
        let named_opening = format!("{}{{name}}", self.opening_text);
        Layout {
            triggers: vec![Trigger::from(
                self.marker.as_deref().unwrap_or(&named_opening),
            )],
            opening: self.opening.regex(),
            head: format!("{{name}}{}", self.head.regex()),
            notation,
            between: (self.between.as_ref()).map(|it| end_of_arguments.to_owned() + &it.regex()),
            closing: format!("{end_of_arguments}{closing}{{gap}}"),
            ending: None,
        }
    }

    /// The tags that stand outside a call's arguments.
    pub fn tags(&self) -> impl Iterator<Item = &str> {
        let patterns = [&self.opening, &self.closing]
            .into_iter()
            .chain(&self.between);
        patterns.flat_map(Pattern::tags)
    }
}

impl TaggedArguments {
    fn for_grammar(&self) -> Tags {
        Tags {
            key: format!(
                "{}{{key}}{}",
                self.before_key.regex(),
                escape(&self.key_end)
            ),
            before_text: self.before_text.regex(),
            before_other: self.before_other.regex(),
            padding: self.padding.clone(),
            close: self.close.clone(),
            after_close: self.after_close.regex(),
        }
    }
}
