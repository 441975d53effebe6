//! Control vectors and adapters against llama.cpp's own program.

use std::collections::BTreeMap;

use serde_json::json;
use test_support::{GENERATION, STEER, Session, model};

use crate::reference::exact;
use crate::{complete, report, sines};

const PROMPT: &str = "The weather today is";

fn llama_completion(name: &str, options: &[&str]) -> String {
    let fixed = "-n 16 -c 256 -t 1 --temp 0 -no-cnv --no-display-prompt -fa off -ctk f32 -ctv f32";
    let model = model(name);
    let inputs = ["-m", &model, "-p", PROMPT];
    let arguments = inputs.into_iter().chain(fixed.split(' '));
    test_support::llama_completion(arguments.chain(options.iter().copied()))
}

#[test]
fn a_control_vector_gives_the_text_of_llama_cpp() {
    let scaled = |step| {
        sines(768, step)
            .into_iter()
            .map(|value| value * 40.0)
            .collect()
    };
    let directions = BTreeMap::from([(1, scaled(1.0)), (6, scaled(2.0)), (11, scaled(3.0))]);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, files::encode_control_vector("gpt2", &directions)).unwrap();
    let path = file.path().to_str().unwrap();

    let vectors = json!([{"label": "file", "coefficient": 1, "path": path}]);
    let params =
        json!({"vectors": vectors, "layer_norm_value": 1, "apply_to": "all", "max_tokens": 16});
    let node = Session::greedy(STEER, "gpt2", exact(params));
    let steered = complete(&node, PROMPT);
    assert_eq!(
        steered.spoken(),
        llama_completion("gpt2", &["--control-vector", path])
    );
    assert_eq!(report(&steered)["layers"], json!([1, 6, 11]));

    node.json(json!({"coefficients": {"file": 0}})).ok();
    assert_ne!(complete(&node, PROMPT).spoken(), steered.spoken());
}

#[test]
fn a_lora_adapter_gives_the_text_of_llama_cpp_and_spares_other_nodes() {
    let adapter = model("tiny-lora");
    let open = |lora| {
        Session::greedy(
            GENERATION,
            "tiny-llama",
            exact(json!({"lora": lora, "max_tokens": 16})),
        )
    };
    let (adapted, plain) = (
        open(json!([{"path": adapter, "scale": 0.75}])),
        open(json!([])),
    );
    let (adapted, plain) = (
        complete(&adapted, PROMPT).spoken(),
        complete(&plain, PROMPT).spoken(),
    );
    let option = ["--lora-scaled", &format!("{adapter}:0.75")];
    assert_eq!(adapted, llama_completion("tiny-llama", &option));
    assert_eq!(plain, llama_completion("tiny-llama", &[]));
    assert_ne!(adapted, plain);
}
