use serde_json::json;
use test_support::{GENERATION, Session, literal};

#[test]
fn bad_input_ends_its_turn_and_the_conversation_goes_on() {
    let session = Session::greedy(GENERATION, "smollm2-q4_0", json!({"grammar": literal("Fine.")}));
    session.turn("How are you?");
    let history = session.history();
    for input in [json!({}), json!([1]), json!({"prompt": 3}), json!({"text": " "}), json!({"text": "a", "top_k": -1})] {
        let reply = session.json(input).ended();
        assert!(!reply.error().is_empty());
    }
    assert_eq!(session.history(), history);
    assert_eq!(session.turn("And now?").spoken(), "Fine.");
}

#[test]
fn an_aux_port_frame_is_never_a_prompt() {
    let session = Session::greedy(GENERATION, "tiny-llama", json!({}));
    assert!(session.command("barge_in", json!({"text": "Hello"})).frames.is_empty());
    let unknown = session.command("weather", json!({"text": "Hello"}));
    assert_eq!(unknown.frames.len(), 1);
    assert!(unknown.error().contains("weather"));
    assert!(session.history().is_empty());
}
