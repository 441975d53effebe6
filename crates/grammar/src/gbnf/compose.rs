//! Writes pieces of GBNF.

use std::fmt::Write;

/// The GBNF that matches exactly `text`.
pub fn literal(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        if character.is_ascii_control() || matches!(character, '"' | '\\') {
            let _ = write!(quoted, "\\x{:02X}", u32::from(character));
        } else {
            quoted.push(character);
        }
    }
    quoted + "\""
}

/// Rules by which `name` matches any text up to and including the first `end`. The first
/// character of `end` must not come again in it, which holds for tags.
pub fn through(name: &str, end: &str) -> String {
    let codes: Vec<_> = (end.chars())
        .map(|character| format!("\\U{:08X}", u32::from(character)))
        .collect();
    let mut rules = format!("{name} ::= {name}-0\n{name}-{} ::= \"\"\n", codes.len());
    for (index, code) in codes.iter().enumerate() {
        let (first, next) = (&codes[0], index + 1);
        let _ = writeln!(
            rules,
            "{name}-{index} ::= [{code}] {name}-{next} | [{first}] {name}-1 | [^{code}{first}] {name}-0"
        );
    }
    rules
}
