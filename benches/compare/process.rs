//! What Linux reports about this process and the servers that it started.

use std::fs::read_to_string;
use std::process::Command;
use std::time::{Duration, Instant};

/// Four of the ticks in which Linux counts CPU time.
const IDLE_WINDOW: Duration = Duration::from_millis(40);
const LONGEST_BACKGROUND_WORK: Duration = Duration::from_secs(120);

/// Keeps the work that one side does in the background out of the other's sample.
pub fn wait_until_idle() {
    pause(LONGEST_BACKGROUND_WORK);
}

/// Lets `time` pass, but skips what is left of it once nothing computes any more.
pub fn pause(time: Duration) {
    let end = Instant::now() + time;
    loop {
        let (before, left) = (cpu_ticks(), end.saturating_duration_since(Instant::now()));
        std::thread::sleep(left.min(IDLE_WINDOW));
        if left <= IDLE_WINDOW || cpu_ticks() == before {
            return;
        }
    }
}

fn cpu_ticks() -> u64 {
    let main_thread = std::process::id();
    let children = read_to_string(format!("/proc/self/task/{main_thread}/children"));
    let children = children.unwrap_or_default();
    let processes = children.split_whitespace().chain(["self"]);
    processes.filter_map(cpu_ticks_of).sum()
}

fn cpu_ticks_of(process: &str) -> Option<u64> {
    let stat = read_to_string(format!("/proc/{process}/stat")).ok()?;
    let user_and_system = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
    user_and_system.map(|ticks| ticks.parse::<u64>().ok()).sum()
}

/// A script in `benches/`, in a scheduler group of its own, as a service would be.
pub fn python(script: &str, arguments: &[&str]) -> Command {
    let root = env!("CARGO_MANIFEST_DIR");
    let mut command = Command::new("setsid");
    command
        .arg(test_support::cache_dir().join("venv/bin/python"))
        .arg(format!("{root}/benches/{script}"))
        .args(arguments)
        .env("PYTHONPATH", format!("{root}/examples:{root}/scripts"));
    command
}
