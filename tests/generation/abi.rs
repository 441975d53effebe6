use llama_node::Frame;
use serde_json::json;
use test_support::{GENERATION, Reply, Session, literal, model, plugin};

#[test]
fn bad_input_ends_its_turn_and_the_conversation_goes_on() {
    let session = Session::greedy(
        GENERATION,
        "smollm2-q4_0",
        json!({"grammar": literal("Fine.")}),
    );
    session.turn("How are you?");
    let history = session.history();
    for input in [
        json!({}),
        json!([1]),
        json!({"prompt": 3}),
        json!({"text": " "}),
        json!({"text": "a", "top_k": -2}),
    ] {
        let reply = session.json(input).ended();
        assert!(!reply.error().is_empty());
    }
    assert_eq!(session.history(), history);
    assert_eq!(session.turn("And now?").spoken(), "Fine.");
}

#[test]
fn an_aux_port_frame_is_never_a_prompt() {
    let session = Session::greedy(GENERATION, "tiny-llama", json!({}));
    assert!(
        session
            .command("barge_in", json!({"text": "Hello"}))
            .frames
            .is_empty()
    );
    let unknown = session.command("weather", json!({"text": "Hello"}));
    assert_eq!(unknown.frames.len(), 1);
    assert!(unknown.error().contains("weather"));
    assert!(session.history().is_empty());
}

#[test]
fn the_one_shot_entry_points_give_the_whole_reply() {
    let params = json!({"grammar": literal("One, two, three."), "emit_stats": false});
    let session = Session::greedy(GENERATION, "smollm2-q4_0", params);
    let input = Frame::Text("Count.".into());
    let whole = session.node.process(&input).unwrap();
    assert!(
        matches!(&whole, Frame::Text(text) if text == "One, two, three."),
        "{whole:?}"
    );
    let frames = session.node.process_multi(&input).unwrap();
    assert_eq!(Reply { frames }.ended().spoken(), "One, two, three.");
    assert_eq!(session.history().len(), 4);
}

#[test]
fn a_node_that_was_never_initialized_loads_on_its_first_call() {
    let params = json!({"model_path": model("smollm2-q4_0"), "grammar": literal("Here.")});
    let node = plugin().create(GENERATION, &params).unwrap();
    assert_eq!(Session { node }.turn("Hello?").spoken(), "Here.");
}
