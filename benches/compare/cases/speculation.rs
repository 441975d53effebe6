//! What automatic drafting gains where it can, and loses where it cannot.

use serde_json::{Value, json};
use test_support::{GENERATION, Session, merged};

use super::decoding::decode_rate;
use crate::bench::Bench;
use crate::plugin::{open_node, request};
use crate::row::{Measure, Row};
use crate::side::Turn;
use crate::texts;

const REPLY_TOKENS: usize = 64;
const QUOTED_TOKENS: usize = 40;
const WORDS_GIVEN: usize = 3;

pub fn quotation_and_chat(bench: &Bench) -> Vec<Row> {
    let sessions = ["auto", "off"].map(|kind| {
        let params = json!({
            "speculative": {"kind": kind},
            "max_tokens": REPLY_TOKENS,
            "history_turns": 0,
            "emit_stats": true,
        });
        open_node(bench, GENERATION, params)
    });
    // A very small model copies only some texts faithfully. Plain decoding picks the first.
    let text = texts::paragraphs().find(|text| quote(&sessions[1], text).is_some());
    let text = text.expect("the model quotes one of the paragraphs exactly");
    let quotations = |session: &Session, _| {
        let once = |_| quote(session, text).expect("the quotation stays exact");
        (0..3).map(once).collect()
    };
    let compare = |label, turns: &dyn Fn(&Session, usize) -> Vec<Turn>| {
        let [auto, off] = bench.interleave(sessions.each_ref(), |session, repeat| {
            decode_rate(&turns(session, repeat))
        });
        Row::new(label, Measure::TokenRate, &auto).against("plain decoding", &off)
    };
    vec![
        compare("Automatic drafting, an exact quotation", &quotations).target(1.5),
        compare("Automatic drafting, a loose retelling", &retell),
        compare("Automatic drafting, ordinary chat", &chat).target(0.97),
    ]
}

fn opening(paragraph: &str) -> String {
    let words: Vec<_> = paragraph.split(' ').take(WORDS_GIVEN).collect();
    words.join(" ")
}

fn greedy(session: &Session, input: Value) -> Turn {
    let sampling = json!({"temperature": 0, "repeat_penalty": 1});
    request(session, merged(input, sampling))
}

/// `None` if the reply is no exact quotation.
fn quote(session: &Session, text: &str) -> Option<Turn> {
    let prompt = format!("Before:\n{text}\n\nAfter:\n{}", opening(text));
    let input = json!({"prompt": prompt, "raw": true, "max_tokens": QUOTED_TOKENS});
    let turn = greedy(session, input);
    (turn.reply_tokens == QUOTED_TOKENS && text.contains(turn.text.trim())).then_some(turn)
}

/// Only asked to repeat a text, it leaves some words out and changes others.
fn retell(session: &Session, id: usize) -> Vec<Turn> {
    let text = texts::paragraphs().cycle().nth(id).expect("a paragraph");
    let messages = json!([
        {"role": "user", "content": format!("Repeat this text word for word.\n\n{text}")},
        {"role": "assistant", "content": opening(text)},
    ]);
    vec![greedy(session, json!({"messages": messages}))]
}

/// With the default sampling, since greedy text would loop and so be easy to draft.
fn chat(session: &Session, id: usize) -> Vec<Turn> {
    let ask = |question| request(session, json!({"prompt": question, "seed": id + 1}));
    texts::QUESTIONS.map(ask).into()
}
