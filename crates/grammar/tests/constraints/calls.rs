use grammar::{CallRules, CallSyntax, GrammarError, Layout, Notation, Piece, Schema, Vocabulary};
use grammar::{Constraint, Grammar, Token, Tokens};
use serde_json::{Value, json};

use crate::{after, matches};

const GOOD: &str = r#"<do>set{"level": 3}</do>"#;
const BAD: &str = r#"<do>set{"level": "x"}</do>"#;

fn with_schema(schema: Value, required: bool) -> (Grammar, Vec<GrammarError>) {
    let syntax = CallSyntax {
        layouts: vec![Layout {
            triggers: vec!["<do>".into()],
            opening: "<do>".into(),
            head: "{name}".into(),
            notation: Notation::Json,
            between: Some("</do>{gap}<do>".into()),
            closing: "</do>".into(),
            ending: None,
        }],
        lead: String::new(),
        indents: false,
        reasoning: vec![("<think>".into(), "</think>".into())],
    };
    let [set, ping] = [schema, json!({"properties": {}})].map(|it| Schema::new(&it).unwrap());
    let rules = CallRules {
        required,
        parallel: true,
        may_reason: required,
    };
    Grammar::tool_calls(&[("set", &set), ("ping", &ping)], &syntax, rules).unwrap()
}

fn grammar(required: bool) -> Grammar {
    let level = json!({"properties": {"level": {"type": "integer"}}, "required": ["level"]});
    with_schema(level, required).0
}

#[test]
fn prose_is_free_and_calls_are_bound() {
    let grammar = grammar(false);
    assert!(matches(&grammar, "Any <do text"));
    assert!(matches(&grammar, &format!("Sure. {GOOD}\n{GOOD}")));
    assert!(!matches(&grammar, &format!("Sure. {BAD}")));
    assert!(!matches(&grammar, "<do>s"));
    assert!(!matches(&grammar, r#"<do>ping{"a": 1}</do>"#));
    assert_eq!(after(&grammar, "<do>p").unwrap().forced_text(), "ing{");
}

#[test]
fn the_model_decides_whether_a_block_holds_a_call() {
    let grammar = grammar(false);
    for reply in [
        "<do>[]</do>No.",
        "No. <do></do>",
        "<do>",
        &format!("{GOOD}<did>"),
    ] {
        assert!(matches(&grammar, reply), "{reply}");
    }
    assert!(
        !matches(&grammar, "<do>[]</do>") && !matches(&grammar, "<think>Hm</think><do></do>\n")
    );
    assert!(!matches(&grammar, &format!("<do></do>{BAD}")));
    let mut called = after(&grammar, GOOD).unwrap();
    assert!(!called.allows(b'I'.into()).unwrap() && called.ends_instead_of(b'I'.into()).unwrap());
}

#[test]
fn reasoning_may_mention_a_call() {
    let grammar = grammar(false);
    assert!(matches(
        &grammar,
        &format!("<think>use <do> here</think>{GOOD}")
    ));
    assert!(!matches(&grammar, &format!("<think>hm</think>{BAD}")));
    let opened = grammar.after_reasoning("</think>").unwrap();
    assert!(matches(&opened, "no <do> here</think>Hi") && !matches(&opened, "</think><do>s"));
}

#[test]
fn a_required_call_leaves_room_for_reasoning_but_not_for_prose() {
    let grammar = grammar(true);
    assert!(matches(&grammar, GOOD) && matches(&grammar, &format!("<think><do></think>\n{GOOD}")));
    assert!(!matches(&grammar, "") && after(&grammar, "S").is_err());
}

#[test]
fn a_tool_that_no_arguments_obey_is_named_and_unbound() {
    let (grammar, warnings) = with_schema(
        json!({"properties": {"a": false}, "required": ["a"]}),
        false,
    );
    assert!(matches!(&warnings[..], [GrammarError::Tool(name, _)] if name == "set"));
    assert!(matches(&grammar, BAD) && !matches(&grammar, r#"<do>ping{"a": 1}</do>"#));
}

#[test]
fn a_token_that_holds_a_trigger_must_go_on_as_the_grammar_does() {
    const WORDS: [&str; 7] = ["<d", "o>", "o>s", "o>x", "et{", "x", ""];
    struct Words;
    impl Vocabulary for Words {
        fn size(&self) -> usize {
            WORDS.len()
        }

        fn piece(&self, token: Token) -> Result<Piece, GrammarError> {
            let text = WORDS[token as usize].into();
            Ok(Piece {
                text,
                ends_generation: token == 6,
            })
        }
    }
    let mut constraint = Constraint::new(Tokens::new(&Words).unwrap(), &grammar(false)).unwrap();
    let mut allowed_after = |token| {
        let mut logits = [0.0; 7];
        constraint
            .accept(token)
            .and_then(|()| constraint.mask(&mut logits))?;
        Ok::<Vec<_>, GrammarError>((0..7).filter(|&it| logits[it] == 0.0).collect())
    };
    assert_eq!(allowed_after(0).unwrap(), [0, 1, 2, 4, 5, 6]);
    assert_eq!(allowed_after(2).unwrap(), [4]);
    assert!(matches!(allowed_after(4), Err(GrammarError::DeadEnd)));
}
