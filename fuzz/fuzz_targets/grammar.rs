//! The GBNF parser and its matcher. An input is a grammar and, after the byte 1, a reply.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/engine/grammar"]
mod grammar {
    pub mod analysis;
    pub mod automaton;
    pub mod compose;
    pub mod error;
    pub mod gbnf;
    pub mod rules;
    pub use error::GrammarError;
}

/// The two names that the grammar's error type takes from the code around llama.cpp.
mod engine {
    pub mod native {
        pub type NativeError = std::fmt::Error;
        pub type Token = i32;
    }
}

use grammar::automaton::Automaton;
use grammar::{GrammarError, compose, gbnf};

libfuzzer_sys::fuzz_target!(init: llama_cpp_plugin_fuzz::plant("grammar", seeds()), |input: &str| {
    let (source, reply) = input.split_once('\u{1}').unwrap_or((input, ""));
    let _ = matches(source, reply);
    let only_reply = format!("root ::= {}", compose::literal(reply));
    assert!(matches(&only_reply, reply).unwrap());
});

/// Feeds the reply as tokens of one byte.
fn matches(source: &str, reply: &str) -> Result<bool, GrammarError> {
    let rules = gbnf::parse(source, "root")?;
    let tokens = (0..).take(rules.tokens.len()).collect();
    let mut automaton = Automaton::new(rules.into(), tokens);
    let mut progress = automaton.start()?;
    for byte in reply.bytes() {
        let forced = automaton.forced_text(progress, 4);
        assert!(automaton.read(progress, forced.as_bytes())?.is_some());
        match automaton.read_token(progress, byte.into(), &[byte])? {
            Some(next) => progress = automaton.settle(next)?,
            None => return Ok(false),
        }
    }
    Ok(automaton.is_complete(progress))
}

fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "root ::= \"yes\" | \"n\\x6F\" # a comment\n\u{1}no",
        "root ::= item (\", \" item){1,3}\nitem ::= [a-z\\u00e9]+ | [^,]{2}\u{1}café, 你好",
        "root ::= value\nvalue ::= \"[\" (value (\",\" value)*)? \"]\" | [0-9]{1,}\u{1}[[1],[]]",
        "root ::= <think> !<[7]>* </think> .?\u{1}ab",
        "root ::= (a | b)* \"\\U0001F642\"\na ::= \"x\"?\nb ::= a a\u{1}xxx🙂",
    ];
    seeds.map(Vec::from).into()
}
