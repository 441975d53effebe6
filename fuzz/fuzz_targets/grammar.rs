//! The GBNF parser and its matcher. An input is a grammar and, after the byte 1, a reply.

#![no_main]

use grammar::{ByteVocabulary, Constraint, Grammar, GrammarError, Tokens, literal};

libfuzzer_sys::fuzz_target!(init: llama_cpp_plugin_fuzz::plant("grammar", seeds()), |input: &str| {
    let (source, reply) = input.split_once('\u{1}').unwrap_or((input, ""));
    let _ = matches(source, reply);
    let only_reply = format!("root ::= {}", literal(reply));
    assert!(matches(&only_reply, reply).unwrap());
});

/// Feeds the reply as tokens of one byte.
fn matches(source: &str, reply: &str) -> Result<bool, GrammarError> {
    let mut constraint = Constraint::new(Tokens::of_bytes(), &Grammar::gbnf(source)?)?;
    for byte in reply.bytes() {
        if let Some(forced) = constraint.forced_text().bytes().next() {
            assert!(constraint.allows(forced.into())?);
        }
        if !constraint.allows(byte.into())? {
            return Ok(false);
        }
        constraint.accept(byte.into())?;
    }
    constraint.allows(ByteVocabulary::END)
}

fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "root ::= \"yes\" | \"n\\x6F\" # a comment\n\u{1}no",
        "root ::= item (\", \" item){1,3}\nitem ::= [a-z\\u00e9]+ | [^,]{2}\u{1}café, 你好",
        "root ::= value\nvalue ::= \"[\" (value (\",\" value)*)? \"]\" | [0-9]{1,}\u{1}[[1],[]]",
        "root ::= <[60]> !<[7]>* <[62]> .?\u{1}<a>b",
        "root ::= (a | b)* \"\\U0001F642\"\na ::= \"x\"?\nb ::= a a\u{1}xxx🙂",
    ];
    seeds.map(Vec::from).into()
}
