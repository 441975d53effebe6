//! Texts that llama.cpp's tokenizer does not survive in one piece.

use std::process::Command;

use serde_json::{Value, json};
use test_support::{EMBEDDING, Session, llama_tool, model};

use crate::gguf::Gguf;
use test_support::child::{assert_exit_code, run_alone};

fn tokens_of(session: &Session, payload: Value) -> Value {
    session.command("tokenize", payload).ok().one("tokenize")["tokens"].clone()
}

#[test]
fn one_endless_word_does_not_overflow_the_stack() {
    let output = run_alone(
        "long_text::one_endless_word_does_not_overflow_the_stack",
        || {
            // The word splitters of gpt-oss, Mistral and DeepSeek, which are regular expressions.
            for splitter in ["gpt-4o", "tekken", "deepseek-v3"] {
                let file = Gguf::of("tiny-llama")
                    .with_text("tokenizer.ggml.pre", splitter)
                    .save();
                let session =
                    Session::open(EMBEDDING, "tiny-llama", json!({"model_path": file.path()}));
                for unit in ["a", "=", "好"] {
                    let text = unit.repeat(100_000);
                    assert!(tokens_of(&session, json!({"text": text})) == json!(text.as_bytes()));
                }
            }
        },
    );
    assert_exit_code(&output, 0);
}

/// Prose, code, numbers and Chinese, in runs that are longer than a piece.
fn mixed_text() -> String {
    let kinds: [&[&str]; 4] = [
        &[
            "the ",
            "Weather",
            "'s ",
            "naïve ",
            "it.\n\n",
            ", ",
            "  ",
            "un",
            "believable ",
            "🙂",
        ],
        &[
            "    ",
            "\n",
            "x_1",
            "(",
            ");",
            "\t",
            "<table>",
            "=>",
            "<end_of_turn>",
            "<|im_end|>",
        ],
        &["1", "23", "456", ",", "7890", "."],
        &["你好", "世界", "，", "天气", "。", "很好"],
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let runs = kinds
        .iter()
        .cycle()
        .take(12)
        .flat_map(|words| std::iter::repeat_n(words, 2500));
    runs.map(|words| words[random.usize(..words.len())])
        .collect()
}

#[test]
fn a_long_text_has_the_tokens_that_llama_cpp_gives_it_whole() {
    let text = mixed_text();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &text).unwrap();
    for name in ["smollm2-q4_1", "gemma3", "minilm"] {
        let session = Session::open(EMBEDDING, name, json!({}));
        for (payload, flag) in [
            (
                json!({"text": text, "add_special": true}),
                "--no-parse-special",
            ),
            (json!({"text": text, "parse_special": true}), "--no-bos"),
        ] {
            let reference = Command::new(llama_tool("llama-tokenize"))
                .args(["-m", &model(name), "--ids", "--no-escape", flag, "-f"])
                .arg(file.path())
                .output()
                .unwrap();
            let expected: Value = serde_json::from_slice(&reference.stdout).unwrap();
            assert!(tokens_of(&session, payload) == expected, "{name} {flag}");
        }
    }
}
