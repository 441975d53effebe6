//! Each engine runs in a process of its own.
//!
//! It prints its load time in milliseconds and its resident MiB. Then it reads lines of two numbers,
//! the cached tokens and the new ones, and answers each with the milliseconds of that decode.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use clap::ValueEnum;
use llama::Kernels;

/// Long enough for the threads of the engine before to stop spinning.
const PAUSE: Duration = Duration::from_millis(30);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Engine {
    Plugin,
    /// The plugin through its generation node, with tokenizing and sampling
    Node,
    /// The plugin held to AVX2
    PluginAvx2,
    /// The plugin with `kernels: "ggml"`
    Ggml,
    /// The same with flash attention
    GgmlFlash,
    Ik,
}

impl Engine {
    pub fn available() -> Vec<Self> {
        let is_wider = Kernels::Auto.name() != "avx2";
        let all = Self::value_variants().iter().copied();
        all.filter(|it| is_wider || *it != Self::PluginAvx2)
            .collect()
    }
}

#[derive(Clone, Copy)]
pub struct Load {
    pub ms: f64,
    pub resident_mib: f64,
}

pub struct Running {
    child: Child,
    answers: Lines<BufReader<ChildStdout>>,
    pub load: Load,
}

impl Running {
    pub fn start(engine: Engine, model: &str, threads: usize, context: usize) -> Self {
        let (threads, context) = (threads.to_string(), context.to_string());
        let mut command;
        if engine == Engine::Ik {
            command = Command::new(test_support::cache_dir().join("peer/bin/ik-decode"));
            command.args([model, &threads, &context]);
        } else {
            let name = engine.to_possible_value().expect("each has a name");
            command = Command::new(std::env::current_exe().expect("the benchmark has a path"));
            command.args(["--worker", name.get_name(), "--models", model]);
            command.args(["--threads", &threads, "--context", &context]);
        }
        if engine == Engine::PluginAvx2 {
            command.env("LLAMA_CPP_KERNELS_ISA", "avx2");
        }
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.expect("scripts/bench-kernels.sh has built the engine");
        let mut answers = BufReader::new(child.stdout.take().expect("a pipe")).lines();
        let load = Load {
            ms: next_number(&mut answers),
            resident_mib: next_number(&mut answers),
        };
        Self {
            child,
            answers,
            load,
        }
    }

    /// `cached` must never fall from one call to the next.
    pub fn decode(&mut self, cached: usize, tokens: usize) -> f64 {
        std::thread::sleep(PAUSE);
        writeln!(
            self.child.stdin.as_ref().expect("a pipe"),
            "{cached} {tokens}"
        )
        .expect("the engine runs");
        next_number(&mut self.answers)
    }
}

fn next_number(answers: &mut Lines<BufReader<ChildStdout>>) -> f64 {
    // ik_llama.cpp prints some notes of its own.
    let number = answers
        .map_while(Result::ok)
        .find_map(|line| line.parse().ok());
    number.expect("the engine answers")
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
