//! `chat_template_file`, as editors on any system save it.

use serde_json::json;
use test_support::{GENERATION, Session, model};

const JINJA: &str =
    "{% for m in messages %}\n« {{ m.role }}\n{{ m.content }}\n{% endfor %}\n« assistant\n\n";

fn files() -> [(&'static str, String); 3] {
    let role = |name| json!({"prefix": format!("« {name}\n"), "suffix": "\n"});
    let roles = json!({"roles": {"user": role("user"), "assistant": role("assistant")}});
    let config = json!({"model_max_length": 12345, "chat_template": JINJA});
    [
        ("chat.jinja", JINJA.to_owned()),
        (
            "tokenizer_config.json",
            format!("{config:#}").replace("12345", "Infinity"),
        ),
        ("roles.json", format!("{roles:#}")),
    ]
}

#[test]
fn each_kind_of_file_reads_alike_in_every_encoding() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files() {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let commented = if name.ends_with("json") {
            "// Mine\n"
        } else {
            "{# Mine #}\n"
        };
        for bytes in [
            format!("```text\n{text}```\n")
                .replace("}```", "}\n```")
                .into_bytes(),
            format!("{commented}{text}").into_bytes(),
            text.into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.into_bytes(),
        ] {
            let path = folder.path().join(name);
            std::fs::write(&path, bytes).unwrap();
            let session = Session::tiny(json!({"chat_template_file": path}));
            assert_eq!(
                session.prompt_for("Hi"),
                "« user\nHi\n« assistant\n",
                "{name}"
            );
        }
    }
}

#[test]
fn a_file_that_is_no_template_is_refused_with_its_name_and_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.json");
    let refusal = || {
        let params = json!({"model_path": model("tiny-llama"), "chat_template_file": path});
        Session::refusal(GENERATION, params)
    };
    assert!(refusal().contains("mine.json"));
    for (bytes, cause) in [
        (&b""[..], "empty"),
        (b"{\"roles\": {", "broken JSON"),
        (b"{\"bos_token\": \"<s>\"}", "chat_template.jinja"),
        (b"{\"roles\": {\"user\": {\"prefx\": \"\"}}}", "prefx"),
        (b"{{ messages }}\ncaf\xe9", "line 2"),
        (b"{{\xc2\xa0messages }}", "no-break space"),
        (b"{{ messages }}\n{% endif %}", "line 2"),
    ] {
        std::fs::write(&path, bytes).unwrap();
        let refusal = refusal();
        assert!(
            refusal.contains("mine.json") && refusal.contains(cause),
            "{refusal}"
        );
    }
}
