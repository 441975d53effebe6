//! llama.cpp's own program, as a reference.

use std::process::{Command, Stdio};

use crate::llama_tool;

const ATTEMPTS: usize = 20;

/// What `llama-completion` prints, without the blank line that closes it.
#[track_caller]
pub fn llama_completion<'a>(arguments: impl IntoIterator<Item = &'a str>) -> String {
    let mut command = Command::new(llama_tool("llama-completion"));
    command.args(arguments).stdin(Stdio::null());
    // It prints from a thread that it does not wait for, so on a busy machine the end may be lost.
    for _ in 0..ATTEMPTS {
        let output = command.output().expect("llama-completion starts");
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{log}");
        if let Some(text) = String::from_utf8_lossy(&output.stdout).strip_suffix("\n\n") {
            return text.to_owned();
        }
    }
    panic!("llama-completion never printed its whole output");
}
