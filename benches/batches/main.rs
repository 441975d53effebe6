//! Times one decode of a few tokens in the plugin, in stock llama.cpp and in ik_llama.cpp, beside
//! what the machine allows. `scripts/bench-kernels.sh` sets everything up and runs it.

mod chart;
mod engines;
mod limits;
mod loops;
mod node;
mod results;
mod table;
mod worker;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Parser;
use test_support::figures::cpu_name;

use engines::{Engine, Running};
use limits::{Limits, Sizes};
use results::{Case, Results};

/// From this size on a decode takes seconds, and needs no warm-up.
const LONG_BATCH: usize = 256;

/// Prints Markdown tables of the time for one decode, and draws them.
#[derive(Parser)]
#[command(
    name = "scripts/bench-kernels.sh",
    bin_name = "scripts/bench-kernels.sh"
)]
struct Options {
    /// Models, by their names in the test cache or by their paths
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "dense-0.6b,hybrid-0.8b,smollm2-1.7b"
    )]
    models: Vec<String>,
    /// Tokens in the batch
    #[arg(long, value_delimiter = ',', default_value = "1,2,4,8,12,48,512")]
    tokens: Vec<NonZeroUsize>,
    /// Tokens in the cache before it
    #[arg(long, value_delimiter = ',', default_value = "256,2048")]
    cached: Vec<usize>,
    /// The engines to run; by default, all that this CPU has
    #[arg(long, value_delimiter = ',')]
    engines: Option<Vec<Engine>>,
    /// Samples for each case, and a third as many for a long batch
    #[arg(long, default_value = "9")]
    repeats: NonZeroUsize,
    /// Threads for all engines; by default the physical cores
    #[arg(long)]
    threads: Option<NonZeroUsize>,
    /// Where to write the chart
    #[arg(long, value_name = "FILE", default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/batches.svg"))]
    chart: PathBuf,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
    /// Serves as this engine, for the first model.
    #[arg(long, hide = true)]
    worker: Option<Engine>,
    /// The context of a worker.
    #[arg(long, hide = true, default_value = "4096")]
    context: usize,
}

fn main() {
    let mut options = Options::parse();
    let threads = (options.threads).map_or_else(llama::cores::default_threads, usize::from);
    let paths: Vec<_> = options
        .models
        .iter()
        .map(|name| test_support::model(name))
        .collect();
    match options.worker {
        Some(Engine::Node) => return node::serve(&paths[0], threads, options.context),
        Some(engine) => return worker::serve(engine, &paths[0], threads, options.context),
        None => {}
    }

    options.cached.sort_unstable();
    let mut limits = Limits::measure(threads);
    let measured = options.models.iter().zip(&paths).map(|(name, path)| {
        let results = measure(&options, name, path, threads);
        limits = limits.best_of(Limits::measure(threads));
        results
    });
    let results: Vec<_> = measured.collect();
    println!("{}, {threads} threads. {limits}", cpu_name());
    print!("{}", table::markdown(&results, &limits));
    std::fs::write(&options.chart, chart::svg(&results, &limits))
        .expect("the chart can be written");
    eprintln!("The chart is in {}", options.chart.display());
}

fn measure(options: &Options, name: &str, path: &str, threads: usize) -> Results {
    let engines = options.engines.clone().unwrap_or_else(Engine::available);
    let longest = options.tokens.iter().max().map_or(0, |it| it.get());
    let context = options.cached.last().unwrap_or(&0) + longest;
    let start = |engine: Engine| Running::start(engine, path, threads, context);
    let mut running: Vec<_> = engines.iter().copied().map(start).collect();

    let mut cases = Vec::new();
    for &cached in &options.cached {
        for tokens in options.tokens.iter().map(|it| it.get()) {
            eprintln!("{name}: {tokens} tokens after {cached}");
            let mut repeats = options.repeats.get();
            if tokens < LONG_BATCH {
                running
                    .iter_mut()
                    .for_each(|it| _ = it.decode(cached, tokens));
            } else {
                repeats = repeats.div_ceil(3);
            }
            let times = take_turns(&mut running, repeats, |it| it.decode(cached, tokens));
            cases.push(Case {
                cached,
                tokens,
                times: engines.iter().copied().zip(times).collect(),
            });
        }
    }
    drop(running);

    let mut pair = [Engine::Plugin, Engine::Ggml];
    let loads = (pair.iter().all(|it| engines.contains(it))).then(|| {
        take_turns(&mut pair, options.repeats.get().div_ceil(2), |it| {
            start(*it).load
        })
    });
    Results {
        model: name.into(),
        sizes: Sizes::of(path),
        cases,
        loads,
    }
}

/// The samples of each subject. They take turns to go first, so that a drift favours none.
fn take_turns<S, T>(
    subjects: &mut [S],
    repeats: usize,
    mut sample: impl FnMut(&mut S) -> T,
) -> Vec<Vec<T>> {
    let mut samples: Vec<_> = subjects.iter().map(|_| Vec::new()).collect();
    for repeat in 0..repeats {
        for offset in 0..subjects.len() {
            let index = (repeat + offset) % subjects.len();
            samples[index].push(sample(&mut subjects[index]));
        }
    }
    samples
}
