//! Child processes: a test on its own, and llama.cpp's programs.

use std::io::{BufReader, Read};
use std::process::{Command, Output, Stdio};

const CHILD_VARIABLE: &str = "FAULT_TEST_CHILD";

/// Starts the test of this name again as a child, which runs `body`. Only the parent returns.
pub fn run_alone(test: &str, body: impl FnOnce()) -> Output {
    if std::env::var_os(CHILD_VARIABLE).is_some() {
        body();
        std::process::exit(0);
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args([test, "--exact", "--nocapture"])
        .env(CHILD_VARIABLE, "1")
        .env("LLAMA_CPP_LOG", "debug")
        // An unpatched ggml would have set it in this process already.
        .env_remove("KMP_BLOCKTIME")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("running 1 test"), "there is no test {test}");
    output
}

#[track_caller]
pub fn assert_exit_code(output: &Output, code: i32) {
    let log = String::from_utf8_lossy(&output.stderr);
    let log: Vec<_> = log.lines().filter(|line| !line.contains("DEBUG")).collect();
    assert_eq!(
        output.status.code(),
        Some(code),
        "{}: {log:#?}",
        output.status
    );
}

/// The first 24 tokens of a tiny model's greedy text, from one of llama.cpp's programs.
pub fn greedy_reference(program: &mut Command) -> String {
    // The programs exit without flushing their last tokens, so they are asked for far too many.
    let mut program = program
        .args([
            "-n",
            "3000",
            "-c",
            "4096",
            "--temp",
            "0",
            "-t",
            "1",
            "--no-warmup",
        ])
        .args(["-ctk", "f32", "-ctv", "f32", "-fa", "off"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let bytes = BufReader::new(program.stdout.take().unwrap())
        .bytes()
        .map(Result::unwrap);
    let text: String = bytes
        .map(char::from)
        .skip_while(|&it| it == '\n')
        .take(24)
        .collect();
    program.kill().unwrap();
    program.wait().unwrap();
    assert_eq!(text.len(), 24, "{text:?}");
    text.trim().to_owned()
}
