//! GBNF against llama.cpp's own matcher.

use std::ffi::CString;

use grammar::{Constraint, Grammar};
use llama::sys;

use crate::vocabulary::load_vocabulary;

#[test]
fn masks_equal_those_of_llama_cpp_along_random_replies() {
    let vocab = load_vocabulary("smollm2-q4_0");
    let (tokens, vocab) = (vocab.for_grammars().unwrap(), vocab.as_ptr());
    let mut random = fastrand::Rng::with_seed(1);
    for source in [
        r#"root ::= "{\"name\": \"" [^"\\\x00]{0,12} "\"" (", " ("né" | "1")){1,3} "}""#,
        "root ::= sum # comment\nsum ::= term ([-+] term)*\nterm ::= [0-9]{1,3} | \"(\" sum \")\"",
        "root ::= (\n [一-龥]{2} | \"\\U0001F600\" | \"a\"? \"b\" )+ \"\\n\"",
        "root ::= <|im_start|> (\"yes\" | \"no\") <[100]>",
    ] {
        let text = CString::new(source).unwrap();
        // SAFETY: the vocabulary is never freed, and the sampler only accepts what it allows.
        unsafe {
            let reference = sys::llama_sampler_init_grammar(vocab, text.as_ptr(), c"root".as_ptr());
            let mut constraint =
                Constraint::new(tokens.clone(), &Grammar::gbnf(source).unwrap()).unwrap();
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
                let mut logits = vec![0.0; ours.len()];
                constraint.mask(&mut logits).unwrap();
                (ours.iter_mut().zip(logits)).for_each(|(it, logit)| it.logit = logit);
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
                        "token {} in {source}",
                        ours.id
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
