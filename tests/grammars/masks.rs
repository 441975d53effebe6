use super::*;
use llama::TokenTexts;
use llama::sys;
use std::ffi::CString;

/// It is never freed.
fn load_vocabulary(model: &str) -> *const sys::llama_vocab {
    let path = CString::new(test_support::model(model)).unwrap();
    // SAFETY: the path outlives the call, and the model is checked before use.
    unsafe {
        let mut params = sys::llama_model_default_params();
        params.vocab_only = true;
        let model = sys::llama_model_load_from_file(path.as_ptr(), params);
        assert!(!model.is_null());
        sys::llama_model_get_vocab(model)
    }
}

fn gbnf(source: &str) -> Grammar {
    Grammar::gbnf(source).unwrap()
}

#[test]
fn masks_equal_those_of_llama_cpp_along_random_replies() {
    let vocab = load_vocabulary("smollm2-q4_0");
    let schema = json!({"properties": {
        "name": {"type": "string", "maxLength": 12},
        "age": {"type": "integer", "minimum": -5, "maximum": 120},
        "tags": {"items": {"enum": ["a", "né", 1]}, "minItems": 1, "maxItems": 3},
    }, "required": ["name", "tags"]});
    let specs = [
        schema_grammar(&schema).unwrap(),
        gbnf(
            "root ::= sum # comment\nsum ::= term ([-+] term)*\nterm ::= [0-9]{1,3} | \"(\" sum \")\"",
        ),
        gbnf("root ::= (\n [一-龥]{2} | \"\\U0001F600\" | \"a\"? \"b\" )+ \"\\n\""),
        gbnf("root ::= <|im_start|> (\"yes\" | \"no\") <[100]>"),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for spec in specs {
        let source = spec.source().unwrap();
        let text = CString::new(source).unwrap();
        // SAFETY: the vocabulary is never freed, and the sampler only accepts what it allows.
        unsafe {
            let reference = sys::llama_sampler_init_grammar(vocab, text.as_ptr(), c"root".as_ptr());
            let mut constraint = Constraint::new(TokenTexts::new(vocab), &spec).unwrap();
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
                constraint
                    .mask(ours.iter_mut().map(|it| (it.id, &mut it.logit)))
                    .unwrap();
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
