//! What tool grammars cost: to make, for each mask, and in a reply's speed.

#[path = "../tests/grammars/vocabulary.rs"]
mod vocabulary;

use std::collections::HashSet;
use std::time::Instant;

use grammar::{CallRules, Constraint};
use llama::Vocab;
use serde_json::{Value, json};
use test_support::declarations::{Case, cases};
use test_support::figures::{cpu_name, median, ms, quantile, rounded};
use test_support::templates::Template;
use test_support::{GENERATION, Session, merged};

const TOOLS: usize = 100;
/// Each has other tools, so that nothing is cached.
const SETS: usize = 5;
const PAIRS: usize = 9;

fn main() {
    let (mut cases, mut names) = (cases().0, HashSet::new());
    cases.retain(|case| names.insert(case.tool["name"].clone()));
    fastrand::Rng::with_seed(1).shuffle(&mut cases);
    println!("{}\n", cpu_name());
    println!(
        "| Tokens | Template | {TOOLS} tools, ms | Again, ms | Mask, median ms | 99th percentile |"
    );
    println!("|--:|---|--:|--:|--:|--:|");
    for model in ["qwen-vocabulary", "gemma3"] {
        let vocab = vocabulary::load_vocabulary(model);
        let start = Instant::now();
        vocab.for_grammars().unwrap();
        eprintln!(
            "{model}: the vocabulary is indexed in {} ms",
            rounded(ms(start.elapsed()))
        );
        for name in ["qwen2_5", "qwen3_coder", "gemma4"] {
            let (template, mut times) = (Template::named(name), Times::default());
            // The template is probed when a model is loaded.
            template.compiled.dialect(true);
            cases.rotate_left(7);
            (cases.chunks(TOOLS).take(SETS)).for_each(|set| times.add(&vocab, &template, set));
            let [first, again, mask] =
                [&times.first, &times.again, &times.masks].map(|it| rounded(median(it)));
            let slow = rounded(quantile(&times.masks, 0.99));
            println!(
                "| {} | `{name}` | {first} | {again} | {mask} | {slow} |",
                vocab.size()
            );
        }
    }
    call_against_text();
}

#[derive(Default)]
struct Times {
    first: Vec<f64>,
    again: Vec<f64>,
    masks: Vec<f64>,
}

impl Times {
    fn add(&mut self, vocab: &Vocab, template: &Template, set: &[Case]) {
        let tools: Value = set.iter().map(|case| case.tool.clone()).collect();
        let mut logits = vec![0.0; vocab.size()];
        let ready = |required| {
            let rules = CallRules {
                required,
                parallel: true,
                may_reason: false,
            };
            let grammar = template.with_tools(&tools).grammar("", rules);
            Constraint::new(vocab.for_grammars().unwrap(), &grammar).unwrap()
        };
        for times in [&mut self.first, &mut self.again] {
            let start = Instant::now();
            ready(false);
            times.push(ms(start.elapsed()));
        }
        for case in set.iter().step_by(5) {
            // A required call is bound from its first token.
            let mut constraint = ready(true);
            let call = (case.tool["name"].as_str().unwrap(), &case.arguments);
            let reply = template
                .with_tools(&json!([case.tool]))
                .write(&[call])
                .reply;
            for token in vocab.tokenize_continuation(&reply) {
                let start = Instant::now();
                constraint.mask(&mut logits).unwrap();
                self.masks.push(ms(start.elapsed()));
                if constraint.accept(token).is_err() {
                    eprintln!("{} is not admitted", case.id);
                    break;
                }
            }
        }
    }
}

/// Both replies follow the same cached prompt, and have as many tokens.
fn call_against_text() {
    let parameters = json!({"type": "object", "required": ["city", "days", "unit"], "properties": {
        "city": {"type": "string", "maxLength": 30},
        "days": {"type": "integer", "minimum": 1, "maximum": 9},
        "unit": {"enum": ["celsius", "fahrenheit"]},
    }});
    let tools = json!([{"name": "get_forecast", "parameters": parameters}]);
    let params = json!({"tools": tools, "history_turns": 0, "parallel_tool_calls": false});
    let session = Session::greedy(GENERATION, "smollm2-360m", params);
    let turn = |input: Value| {
        let start = Instant::now();
        let prompt = json!({"prompt": "Tell me a long story about three days in Oslo."});
        let reply = session.json(merged(prompt, input)).ok();
        (
            reply.stat("completion_tokens") as f64 / start.elapsed().as_secs_f64(),
            reply,
        )
    };
    let call = json!({"tool_choice": "get_forecast", "max_tokens": 200});
    let length = turn(call.clone()).1.stat("completion_tokens");
    let pair = |_| {
        let rate = |input: Value, calls| {
            session.command("reset", json!({}));
            let (rate, reply) = turn(input);
            assert_eq!(reply.all("tool_call").len(), calls);
            rate
        };
        [
            rate(call.clone(), 1),
            rate(json!({"max_tokens": length}), 0),
        ]
    };
    let pairs: Vec<_> = (0..PAIRS).map(pair).collect();
    let of =
        |figure: fn(&[f64; 2]) -> f64| rounded(median(&Vec::from_iter(pairs.iter().map(figure))));
    println!(
        "\nA call of {length} tokens: {} tokens/s. Free text: {} tokens/s. Median ratio: {}.",
        of(|it| it[0]),
        of(|it| it[1]),
        of(|it| it[0] / it[1]),
    );
}
