//! Writes pieces of GBNF.

use std::fmt::Write;

use super::gbnf::is_in_name;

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

/// The converter's output with `prefix` before each rule's name, so that several can be joined.
pub fn with_prefix(source: &str, prefix: &str) -> String {
    let mut renamed = String::new();
    let (mut closer, mut escaped, mut in_name) = (None, false, false);
    for character in source.chars() {
        let is_name = closer.is_none() && is_in_name(character);
        if is_name && !in_name {
            renamed.push_str(prefix);
        }
        in_name = is_name;
        closer = match (closer, character) {
            (None, '"') => Some('"'),
            (None, '[') => Some(']'),
            (None, '{') => Some('}'),
            (Some(end), _) if end == character && !escaped => None,
            _ => closer,
        };
        escaped = character == '\\' && !escaped;
        renamed.push(character);
    }
    renamed
}
