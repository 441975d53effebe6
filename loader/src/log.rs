//! Lines on stderr, under the same `LLAMA_CPP_LOG` setting as the plugin's.

use std::fmt::Display;
use std::io::Write;

pub fn error(message: impl Display) {
    write("ERROR", message);
}

pub fn warn(message: impl Display) {
    if !errors_only() {
        write(" WARN", message);
    }
}

/// Shown by default, since a long silent wait looks like a hang.
pub fn progress(message: impl Display) {
    if !errors_only() {
        write(" INFO", message);
    }
}

fn errors_only() -> bool {
    std::env::var("LLAMA_CPP_LOG").is_ok_and(|level| level.eq_ignore_ascii_case("error"))
}

fn write(level: &str, message: impl Display) {
    // `eprintln!` would panic on a closed stderr.
    let _ = std::io::stderr().write_all(format!("{level} llama-cpp: {message}\n").as_bytes());
}
