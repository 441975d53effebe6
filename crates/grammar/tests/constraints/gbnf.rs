use grammar::{Grammar, GrammarError};

use crate::{END, after, constraint, matches};

fn gbnf(source: &str) -> Grammar {
    Grammar::gbnf(source).unwrap()
}

#[test]
fn a_literal_matches_its_text_and_no_shorter_one() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let letter = |_| {
            random
                .choice(['"', '\\', '\n', '\u{1}', 'a', '[', 'é', '🙂'])
                .unwrap()
        };
        let text: String = (0..8).map(letter).collect();
        let grammar = gbnf(&format!("root ::= {}", grammar::literal(&text)));
        assert!(matches(&grammar, &text), "{text:?}");
        assert!(!matches(
            &grammar,
            &text[..text.floor_char_boundary(text.len() - 1)]
        ));
    }
}

#[test]
fn a_bad_grammar_is_an_error_that_names_the_cause() {
    let nested = format!("root ::= {}", "(".repeat(100_000));
    let doubling = |level| format!("r{level} ::= r{0} \"a\" | r{0} \"b\"\n", level + 1);
    let doubling = format!(
        "root ::= r0\n{}r60 ::= \"c\"",
        String::from_iter((0..60).map(doubling))
    );
    for (source, cause) in [
        ("", "rule `root`"),
        ("root ::= other", "rule `other`"),
        ("root ::= \"a\"\nb ::= \"c", "line 2, column 9: a string"),
        ("root ::= \"\\q\"", "unknown escape"),
        ("root ::= [z-a]", "range"),
        ("root ::= *", "unexpected `*`"),
        ("root ::= root \"a\" | \"a\"", "left recursion"),
        (
            "root ::= a root \"x\" | \"y\"\na ::= b\nb ::= \"\"",
            "left recursion",
        ),
        ("root ::= \"a\"{5,2}", "at most 2"),
        ("root ::= \"a\"{99999999999999999999}", "the limit is 2000"),
        ("root ::= ((\"a\"{1000}){1000}){1000}", "the limit is 2000"),
        ("root ::= (\"a\"?){0,999999999}", "ambiguous"),
        (&nested, "nested more than 256"),
        (&doubling, "ambiguous"),
    ] {
        let error = Grammar::gbnf(source).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    let unknown = constraint(&gbnf("root ::= <nothing>")).err().unwrap();
    assert!(unknown.to_string().contains("<nothing>"));
}

#[test]
fn a_grammar_that_explodes_during_a_reply_ends_it_with_an_error() {
    let spec = gbnf("root ::= \"a\" root \"b\" | \"a\" root \"c\" | \"\"");
    let error = after(&spec, &"a".repeat(64)).err();
    assert!(matches!(error, Some(GrammarError::TooAmbiguous)));
}

#[test]
fn long_chains_and_long_replies_need_no_deep_stack() {
    let chain = (0..20_000).map(|link| format!("r{link} ::= r{}\n", link + 1));
    let chain = format!("root ::= r0\n{}r20000 ::= \"a\"", String::from_iter(chain));
    assert!(matches(&gbnf(&chain), "a"));
    assert!(matches(&gbnf("root ::= (\"a\"*)*"), "aaa"));
    let counted = gbnf("root ::= [a-z]{0,50000}");
    assert!(matches(&counted, &"a".repeat(50_000)));
    assert!(!matches(&counted, &"a".repeat(50_001)));
}

#[test]
fn a_token_accepted_twice_is_an_error_that_changes_nothing() {
    let mut constraint = after(&gbnf("root ::= \"abé\" [xy]"), "a").unwrap();
    for token in [b'a'.into(), END, -1, 1 << 20] {
        assert!(matches!(
            constraint.accept(token),
            Err(GrammarError::Rejected(_))
        ));
    }
    assert_eq!(constraint.forced_text(), "bé");
}

#[test]
fn a_grammar_can_wait_for_the_end_of_reasoning() {
    let spec = gbnf("root ::= \"yes\"")
        .after_reasoning("</think>")
        .unwrap();
    assert!(matches(&spec, "a <</thin <</think>\n\nyes"));
    assert!(!matches(&spec, "hm</think>no</think>yes"));
    assert!(!matches(&spec, "yes"));
}

/// This is why GBNF has a matcher of its own.
#[test]
fn llguidance_refuses_a_sentence_that_needs_its_lexer_to_backtrack() {
    use llguidance::{Matcher, ParserFactory, api::TopLevelGrammar, toktrie::ApproximateTokEnv};

    assert!(matches(&gbnf(r#"root ::= [a-z]* "a" "!""#), "ba!"));
    let factory = ParserFactory::new_simple(&ApproximateTokEnv::single_byte_env()).unwrap();
    let grammar = TopLevelGrammar::from_lark(r#"start: /[a-z]*/ "a" "!""#.into());
    let mut matcher = Matcher::new(factory.create_parser(grammar));
    assert_eq!(matcher.validate_tokens(&b"ba!".map(u32::from)).unwrap(), 2);
}
