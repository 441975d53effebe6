//! The generation node in the built library, as an engine of the benchmark.

use std::time::Instant;

use serde_json::json;
use test_support::figures::{ms, resident_mib};
use test_support::{GENERATION, Session};

use crate::worker;

/// One token each, in every vocabulary here.
const WORDS: [&str; 8] = [" the", " of", " and", " to", " in", " is", " that", " it"];

/// A sample lasts from a prompt, whose start is cached, to the end of its reply of one token.
pub fn serve(path: &str, threads: usize, context_size: usize) {
    let start = Instant::now();
    let params = json!({
        "model_path": path,
        "context_size": context_size + 256,
        "max_tokens": 1,
        "backend": {"gpu_offload": 0, "threads": threads},
    });
    let session = Session::greedy(GENERATION, path, params);
    println!("{}\n{}", ms(start.elapsed()), resident_mib());

    let complete = |prompt: &str| {
        let (input, start) = (json!({"prompt": prompt, "raw": true}), Instant::now());
        let reply = session.json(input).ok();
        let time = ms(start.elapsed());
        session.finish_work_ahead();
        (
            time,
            reply.stat("prompt_tokens") - reply.stat("cached_tokens"),
        )
    };
    for (sample, (cached, tokens)) in worker::requests().enumerate() {
        // The last cached words differ each time, so that no earlier sample is found again.
        let own = (0..4).map(|digit| WORDS[(sample >> (3 * digit)) % 8]);
        let start: String = words(cached.saturating_sub(4)).chain(own).collect();
        complete(&start);
        let (time, decoded) = complete(&(start + &words(tokens).collect::<String>()));
        assert_eq!(decoded as usize, tokens, "the node decoded other tokens");
        println!("{time}");
    }
}

fn words(count: usize) -> impl Iterator<Item = &'static str> {
    (0..count).map(|at| WORDS[at * at % 11 % 8])
}
