//! Tokens a second.

use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};
use test_support::{GENERATION, STEER, Session, llama_tool, merged, model};

use crate::bench::{Bench, at_once};
use crate::plugin::{Plugin, open_node, params_for, request};
use crate::row::{Measure, Row, SERVER};
use crate::server::ChatServer;
use crate::side::{Conversation, Load, Side, Turn, count};
use crate::texts;

const PREFILL_TOKENS: usize = 512;
const DECODE_TOKENS: usize = 128;

pub fn stateless(conversations: usize, reply_tokens: usize) -> Load {
    Load {
        conversations,
        reply_tokens,
        keeps_history: false,
        ..Load::default()
    }
}

/// The first token comes from the prefill, so it is not counted.
pub fn decode_rate(turns: &[Turn]) -> f64 {
    let tokens: usize = turns.iter().map(|turn| turn.reply_tokens - 1).sum();
    let time = |turn: &Turn| (turn.ended - turn.first_text()).as_secs_f64();
    tokens as f64 / turns.iter().map(time).sum::<f64>()
}

pub fn one_stream(bench: &Bench) -> Vec<Row> {
    streams(
        bench,
        "Decode, one stream",
        stateless(1, DECODE_TOKENS),
        1.0,
    )
}

pub fn eight_streams(bench: &Bench) -> Vec<Row> {
    streams(bench, "Decode, eight streams in all", stateless(8, 64), 1.5)
}

/// Each conversation takes the same turn again and again, so its prompt is in the cache.
fn streams(bench: &Bench, label: &str, load: Load, target: f64) -> Vec<Row> {
    let sides: [&dyn Side; 2] = [&Plugin::start(bench, load), &ChatServer::start(bench, load)];
    let speak = |group: &mut Vec<Box<dyn Conversation + '_>>| {
        at_once(group.iter_mut().enumerate(), |(id, conversation)| {
            conversation.say(&texts::turn(id))
        })
    };
    let groups = sides.map(|side| {
        let open = |_| side.open(&texts::system_prompt(0));
        let mut group = (0..load.conversations).map(open).collect();
        speak(&mut group);
        group
    });
    let [plugin, server] = bench.interleave(groups, |group, _| {
        let start = Instant::now();
        let turns = speak(group);
        for turn in &turns {
            assert_eq!(turn.reply_tokens, load.reply_tokens);
            let prefilled = turn.prompt_tokens - turn.cached_tokens;
            if prefilled > 1 {
                eprintln!("note: a sample includes the prefill of {prefilled} tokens");
            }
        }
        (turns.len() * load.reply_tokens) as f64 / start.elapsed().as_secs_f64()
    });
    let row = Row::new(label, Measure::TokenRate, &plugin);
    vec![row.against(SERVER, &server).target(target)]
}

/// The plugin's times include tokenizing, sampling and delivery, which llama-bench leaves out.
pub fn against_llama_bench(bench: &Bench) -> Vec<Row> {
    let session = open_node(bench, GENERATION, params_for(stateless(1, DECODE_TOKENS)));
    prefill_rate(&session, bench.repeats);
    let samples = bench.interleave([Some(&session), None], |plugin, repeat| match plugin {
        Some(session) => (prefill_rate(session, repeat), short_prompt_rate(session)),
        None => llama_bench(bench),
    });
    let [plugin, peer]: [(Vec<_>, Vec<_>); 2] = samples.map(|it| it.into_iter().unzip());
    let prefill = Row::new("Prefill, 512 tokens", Measure::TokenRate, &plugin.0);
    let decode = Row::new("Decode, 128 tokens", Measure::TokenRate, &plugin.1);
    vec![
        prefill.against("llama-bench", &peer.0).target(0.95),
        decode.against("llama-bench", &peer.1).target(0.97),
    ]
}

fn prefill_rate(session: &Session, id: usize) -> f64 {
    let text = json!({"text": texts::speech(id, PREFILL_TOKENS)});
    let reply = session.command("tokenize", text);
    let tokens = reply.one("tokenize")["tokens"].as_array().expect("tokens");
    let reply = session.command("detokenize", json!({"tokens": tokens[..PREFILL_TOKENS]}));
    let prompt = &reply.one("detokenize")["text"];
    let turn = request(
        session,
        json!({"prompt": prompt, "raw": true, "max_tokens": 1}),
    );
    (turn.prompt_tokens - turn.cached_tokens) as f64 / (turn.ended - turn.sent).as_secs_f64()
}

pub fn short_prompt_rate(session: &Session) -> f64 {
    let input = json!({"prompt": "Once upon a", "raw": true});
    decode_rate(&[request(session, input)])
}

/// Its rates of prefill and of decoding, after its own warm-up.
fn llama_bench(bench: &Bench) -> (f64, f64) {
    let flags = format!(
        "--n-prompt {PREFILL_TOKENS} --n-gen {DECODE_TOKENS} --threads {} --flash-attn off \
         --n-gpu-layers 0 --repetitions 1 --output json",
        bench.threads
    );
    let output = Command::new(llama_tool("llama-bench"))
        .args(["--model", &model(&bench.model)])
        .args(flags.split_whitespace())
        .output()
        .expect("llama-bench was built with the plugin");
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "llama-bench failed:\n{log}");
    let tests: Value = serde_json::from_slice(&output.stdout).expect("results as JSON");
    let rate = |test: usize| tests[test]["avg_ts"].as_f64().expect("a rate");
    (rate(0), rate(1))
}

pub fn with_hidden_states(bench: &Bench) -> Vec<Row> {
    let params = params_for(stateless(1, DECODE_TOKENS));
    let open = |node_type, more| open_node(bench, node_type, merged(params.clone(), more));
    let plain = open(GENERATION, json!({}));
    let info = plain.command("info", json!({}));
    let [layers, width] = ["layers", "hidden_size"].map(|key| count(&info.one("info")[key]));
    let values: Vec<_> = (0..width)
        .map(|index| (index as f32).sin() / 16.0)
        .collect();
    let steering = |coefficient: f32| {
        let vector = json!({"label": "mood", "coefficient": coefficient, "values": values});
        open(STEER, json!({"layer": layers / 2, "vectors": [vector]}))
    };
    let tap = json!({"activation_tap": {"layer": layers / 2, "every_n_tokens": 1}});

    let sessions = [plain, open(GENERATION, tap), steering(1.0), steering(0.0)];
    short_prompt_rate(&sessions[0]);
    let [plain, tapped, steered, off] =
        bench.interleave(sessions, |session, _| short_prompt_rate(session));
    let row =
        |label, rates| Row::new(label, Measure::TokenRate, rates).against("plain decoding", &plain);
    vec![
        row("Decode with a tap at every token", &tapped).target(0.95),
        row("Decode with steering", &steered).target(0.95),
        row("Decode with steering at coefficient 0", &off),
    ]
}
