//! A drafter that does not fit is refused when the session opens.

use serde_json::json;
use test_support::{GENERATION, Session, model};

#[test]
fn the_error_names_the_misfit() {
    for (target, kind, drafter, cause) in [
        ("tiny-llama", "draft", None, "draft_model_path"),
        ("tiny-llama", "draft", Some("smollm2-q4_0"), "vocabulary"),
        (
            "tiny-llama",
            "draft",
            Some("tiny-eagle3"),
            "set speculative.kind to eagle3",
        ),
        (
            "tiny-llama",
            "draft",
            Some("tiny-vision-mmproj"),
            "projector",
        ),
        ("tiny-llama", "draft", Some("minilm"), "cannot generate"),
        (
            "tiny-llama",
            "eagle3",
            Some("tiny-llama-draft"),
            "not an EAGLE-3 head",
        ),
        ("smollm2-q4_0", "eagle3", Some("tiny-eagle3"), "hidden size"),
        ("tiny-mamba", "eagle3", Some("tiny-eagle3"), "hidden states"),
        ("tiny-hybrid", "mtp", None, "no MTP head"),
        ("tiny-mamba", "mtp", Some("tiny-mtp"), "architecture"),
    ] {
        let speculative = json!({"kind": kind, "draft_model_path": drafter.map(model)});
        let params =
            json!({"model_path": model(target), "context_size": 256, "speculative": speculative});
        let error = Session::refusal(GENERATION, params);
        assert!(error.contains(cause), "{target} with {drafter:?}: {error}");
    }
}
