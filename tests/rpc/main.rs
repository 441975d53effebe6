//! Models spread over real `ggml-rpc-server` processes, held against the same model on the CPU.

mod losses;
mod offload;
mod plans;
mod refusals;
#[allow(dead_code)]
#[path = "../media/samples.rs"]
mod samples;
mod server;

use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};
use test_support::{Session, merged};

const MODEL: &str = "tiny-llama";
const HANG: Duration = Duration::from_secs(180);

/// Params under which greedy text can be compared between devices.
fn on(servers: &[&str], offload: Value, params: Value) -> Value {
    let backend = json!({
        "rpc_servers": servers,
        "gpu_offload": offload,
        "cache_type_k": "f32",
        "cache_type_v": "f32",
        "flash_attention": false,
        "threads": 1,
    });
    merged(json!({"backend": backend, "context_size": 256}), params)
}

fn on_cpu(params: Value) -> Value {
    on(&[], json!("none"), params)
}

fn info(session: &Session) -> Value {
    session.command("info", json!({})).one("info").clone()
}

/// Runs the calling test in a process of its own, which must exit cleanly: a lost server
/// fails the turns of every RPC model in its process.
fn in_own_process(test: impl FnOnce()) {
    const INSIDE: &str = "RPC_TEST_PROCESS";
    if std::env::var_os(INSIDE).is_some() {
        std::thread::spawn(|| {
            std::thread::sleep(HANG);
            eprintln!("the test hangs");
            std::process::abort();
        });
        return test();
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env(INSIDE, "1")
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && log.contains("1 passed"), "{log}");
}
