//! Measures the built plugin against `llama-server`, `llama-bench` and its own plain decoding.
//! `scripts/bench.sh` sets everything up and runs it.

mod bench;
mod calls;
mod cases;
mod chart;
mod curves;
mod plugin;
mod process;
mod row;
mod server;
mod side;
mod speech;
mod table;
mod texts;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;

use clap::Parser;
use clap::builder::{PossibleValue, PossibleValuesParser};
use serde_json::Value;

use bench::Bench;
use cases::{CASES, Case};
use row::Row;

/// The rows of each model, in the order in which they were measured.
type Results = Vec<(String, Vec<Row>)>;

/// Prints a Markdown table of the plugin's speed and memory, each beside a baseline.
#[derive(Parser)]
#[command(name = "scripts/bench.sh", bin_name = "scripts/bench.sh")]
struct Options {
    /// The cases to run; by default, all
    #[arg(value_name = "CASE", value_parser = case_names())]
    cases: Vec<String>,
    /// Chat models, by their paths or their names in the test cache; by default each case's own
    #[arg(long, value_delimiter = ',')]
    models: Option<Vec<String>>,
    /// Samples for each row; by default 1 to 40, as the case's length allows
    #[arg(long)]
    repeats: Option<NonZeroUsize>,
    /// Threads for both sides; by default the physical cores
    #[arg(long)]
    threads: Option<NonZeroUsize>,
    /// Params to put over the plugin's, such as '{"backend": {"flash_attention": true}}'
    #[arg(long, value_name = "JSON", default_value = "{}", value_parser = json_object)]
    params: Value,
    /// Flags to put after llama-server's, such as '--flash-attn on'
    #[arg(
        long,
        value_name = "FLAGS",
        default_value = "",
        allow_hyphen_values = true
    )]
    server_flags: String,
    /// Where to write the chart of the results against the server
    #[arg(long, value_name = "FILE", default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/compare.svg"))]
    chart: PathBuf,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
    /// Runs one case in this process: the case's name and a `Bench` as JSON.
    #[arg(long, hide = true, num_args = 2)]
    worker: Vec<String>,
}

fn case_names() -> PossibleValuesParser {
    let value = |case: &Case| PossibleValue::new(case.name).help(case.about);
    PossibleValuesParser::new(CASES.iter().map(value))
}

fn json_object(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text).map(Value::Object)
}

fn main() -> ExitCode {
    let options = Options::parse();
    if let [name, bench] = &options.worker[..] {
        let case = CASES.iter().find(|case| case.name == name);
        let bench = serde_json::from_str(bench).expect("the settings of a run");
        let rows = (case.expect("a known case").run)(&bench);
        println!("{}", serde_json::json!(rows));
        return ExitCode::SUCCESS;
    }

    let threads = (options.threads).map_or_else(
        || num_cpus::get_physical().min(num_cpus::get()),
        usize::from,
    );
    let (results, failed) = run_cases(&options, threads);
    println!("{}, {threads} threads.", test_support::figures::cpu_name());
    print!("{}", table::markdown(&results));
    if let Some(svg) = chart::svg(&results) {
        std::fs::write(&options.chart, svg).expect("the chart can be written");
        eprintln!("The chart is in {}", options.chart.display());
    }
    if failed.is_empty() {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: these cases failed: {}", failed.join(", "));
    ExitCode::FAILURE
}

/// Also returns the cases that failed.
fn run_cases(options: &Options, threads: usize) -> (Results, Vec<String>) {
    let is_chosen =
        |case: &&Case| options.cases.is_empty() || options.cases.iter().any(|it| it == case.name);
    let (mut results, mut failed) = (Results::new(), Vec::new());
    for case in CASES.iter().filter(is_chosen) {
        let own_models: Vec<_> = case.models.iter().map(|&name| name.to_owned()).collect();
        let chosen = options.models.as_ref().filter(|_| case.takes_chat_models);
        for model in chosen.unwrap_or(&own_models) {
            let bench = Bench {
                model: model.clone(),
                repeats: options.repeats.map_or(case.repeats, usize::from),
                threads,
                has_fixed_threads: options.threads.is_some(),
                params: options.params.clone(),
                server_flags: options.server_flags.clone(),
            };
            let (title, start) = (format!("{} on {model}", case.name), Instant::now());
            eprintln!("{title} ...");
            let Some(rows) = run_case(case, bench) else {
                failed.push(title);
                continue;
            };
            eprintln!("{title}: done in {:.0?}", start.elapsed());
            match results.iter_mut().find(|(name, _)| name == model) {
                Some((_, earlier)) => earlier.extend(rows),
                None => results.push((model.clone(), rows)),
            }
        }
    }
    (results, failed)
}

fn run_case(case: &Case, mut bench: Bench) -> Option<Vec<Row>> {
    let mut processes = 1;
    if case.needs_new_process {
        std::mem::swap(&mut processes, &mut bench.repeats);
    }
    let mut rows = run_in_new_process(case, &bench)?;
    for _ in 1..processes {
        for (row, more) in rows.iter_mut().zip(run_in_new_process(case, &bench)?) {
            row.extend(more);
        }
    }
    Some(rows)
}

/// The plugin keeps models and caches for as long as its process lives.
fn run_in_new_process(case: &Case, bench: &Bench) -> Option<Vec<Row>> {
    let output = Command::new(std::env::current_exe().expect("the benchmark has a path"))
        .args(["--worker", case.name, &serde_json::json!(bench).to_string()])
        .stderr(Stdio::inherit())
        .output()
        .expect("the benchmark can start itself");
    let rows = || serde_json::from_slice(&output.stdout).expect("rows as JSON");
    output.status.success().then(rows)
}
