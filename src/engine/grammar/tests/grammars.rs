use super::*;
use crate::engine::grammar::spec::Plan;

fn gbnf(source: &str) -> GrammarSpec {
    GrammarSpec::gbnf(source).unwrap()
}

#[test]
fn masks_equal_those_of_llama_cpp_along_random_replies() {
    let vocab = std::ptr::with_exposed_provenance(load_vocabulary("smollm2-q4_0"));
    let schema = json!({"properties": {
        "name": {"type": "string", "maxLength": 12},
        "age": {"type": "integer", "minimum": -5, "maximum": 120},
        "tags": {"items": {"enum": ["a", "né", 1]}, "minItems": 1, "maxItems": 3},
    }, "required": ["name", "tags"]});
    let specs = [
        GrammarSpec::json_schema(&schema).unwrap(),
        gbnf(
            "root ::= sum # comment\nsum ::= term ([-+] term)*\nterm ::= [0-9]{1,3} | \"(\" sum \")\"",
        ),
        gbnf("root ::= (\n [一-龥]{2} | \"\\U0001F600\" | \"a\"? \"b\" )+ \"\\n\""),
        gbnf("root ::= <|im_start|> (\"yes\" | \"no\") <[100]>"),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for spec in specs {
        let Plan::Whole { source, .. } = &*spec.0 else {
            unreachable!()
        };
        let text = CString::new(&**source).unwrap();
        // SAFETY: the vocabulary is never freed, and the sampler only accepts what it allows.
        unsafe {
            let reference = sys::llama_sampler_init_grammar(vocab, text.as_ptr(), c"root".as_ptr());
            let mut constraint = Constraint::new(vocab, &spec).unwrap();
            for _ in 0..24 {
                let candidate = |id| sys::llama_token_data {
                    id,
                    logit: 0.0,
                    p: 0.0,
                };
                let mut ours: Vec<_> = (0..sys::llama_vocab_n_tokens(vocab))
                    .map(candidate)
                    .collect();
                let mut theirs = ours.clone();
                constraint.mask(&mut ours).unwrap();
                let mut array = sys::llama_token_data_array {
                    data: theirs.as_mut_ptr(),
                    size: theirs.len(),
                    selected: -1,
                    sorted: false,
                };
                sys::llama_sampler_apply(reference, &raw mut array);

                let differing = ours.iter().zip(&theirs).filter(|(a, b)| a.logit != b.logit);
                for (ours, _) in differing {
                    // llama.cpp lets through some bytes that no valid character starts with.
                    let mut piece = [0u8; 256];
                    let buffer = piece.as_mut_ptr().cast();
                    sys::llama_token_to_piece(vocab, ours.id, buffer, 256, 0, true);
                    assert!(
                        ours.logit < 0.0 && str::from_utf8(&piece).is_err(),
                        "{source}"
                    );
                }
                ours.retain(|candidate| candidate.logit == 0.0);
                let token = random.choice(&ours).unwrap().id;
                if sys::llama_vocab_is_eog(vocab, token) {
                    break;
                }
                constraint.accept(token).unwrap();
                sys::llama_sampler_accept(reference, token);
            }
            sys::llama_sampler_free(reference);
        }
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
        let error = GrammarSpec::gbnf(source).unwrap_err().to_string();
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
