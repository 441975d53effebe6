//! Decoding while another process keeps a core busy.

use std::process::Command;

use serde_json::json;
use test_support::GENERATION;
use test_support::figures::median;

use super::decoding::{short_prompt_rate, stateless};
use crate::bench::Bench;
use crate::plugin::{open_node, params_for};
use crate::row::{Measure, Row};

const TOKENS: usize = 64;
const SPIN: &str = "while :; do :; done";

pub fn beside_a_busy_core(bench: &Bench) -> Vec<Row> {
    // 0 threads is the default.
    let counts = [0, bench.threads.saturating_sub(1).max(1), bench.threads];
    let unfixed = Bench {
        has_fixed_threads: false,
        ..bench.clone()
    };
    let sessions = counts.map(|threads| {
        let mut params = params_for(stateless(1, TOKENS));
        params["backend"] = json!({"threads": threads});
        let session = open_node(&unfixed, GENERATION, params);
        short_prompt_rate(&session);
        session
    });
    let row = |(label, launcher): (&str, Option<&str>)| {
        let [automatic, fewer, all] = bench.interleave(sessions.each_ref(), |session, _| {
            let start = |launcher| Command::new(launcher).args(["sh", "-c", SPIN]).spawn();
            let neighbour = launcher.map(start).transpose().expect("a shell starts");
            let rate = short_prompt_rate(session);
            if let Some(mut neighbour) = neighbour {
                (neighbour.kill().and_then(|()| neighbour.wait())).expect("it ends");
            }
            rate
        });
        let (count, best) = if median(&fewer) > median(&all) {
            (counts[1], fewer)
        } else {
            (counts[2], all)
        };
        let baseline = format!("`threads: {count}`, the best fixed count");
        (Row::new(label, Measure::TokenRate, &automatic).against(&baseline, &best)).target(0.9)
    };
    let neighbours = [
        ("Decode beside a busy child process", Some("env")),
        ("Decode beside a busy service", Some("setsid")),
        ("Decode once it has stopped", None),
    ];
    neighbours.map(row).into()
}
