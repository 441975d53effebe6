//! A user with a home folder of their own. Each start is a new process, because the plugin takes
//! its settings from the environment and asks the hub once per process.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use test_support::{GENERATION, Session, merged, plugin};

use crate::server::Hub;

const PARAMS_VARIABLE: &str = "HUB_TEST_PARAMS";
const RESULT_PREFIX: &str = "result: ";

/// What a model says, which tells which file was loaded.
pub fn reply_of(params: &Value) -> Result<String, String> {
    let params = merged(json!({"temperature": 0, "max_tokens": 12}), params.clone());
    let node = plugin().start(GENERATION, &params);
    let node = node.map_err(|error| error.to_string())?;
    Ok(Session { node }.turn("Hello").spoken())
}

#[test]
#[ignore = "the other tests run this as their child process"]
fn open_conversations() {
    let all = std::env::var(PARAMS_VARIABLE).unwrap_or("[]".into());
    for params in serde_json::from_str::<Vec<Value>>(&all).unwrap() {
        println!("\n{RESULT_PREFIX}{}", json!(reply_of(&params)));
    }
}

pub struct Run {
    pub replies: Vec<Result<String, String>>,
    pub log: String,
}

pub struct User {
    home: TempDir,
    variables: Vec<(&'static str, String)>,
}

impl User {
    pub fn of(hub: &Hub) -> Self {
        Self {
            home: TempDir::new().unwrap(),
            variables: vec![("HF_ENDPOINT", format!("{}/", hub.url))],
        }
    }

    pub fn set(&mut self, variable: &'static str, value: &str) {
        self.variables.push((variable, value.to_owned()));
    }

    pub fn home(&self) -> &Path {
        self.home.path()
    }

    pub fn repo_folder(&self) -> PathBuf {
        (self.home()).join(".cache/huggingface/hub/models--owner--model-GGUF")
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().current_dir(self.home());
        command
            .env("HOME", self.home())
            .envs(self.variables.clone());
        command
    }

    /// Opens a conversation for each of the params, one after another in one process.
    pub fn run(&self, conversations: &[Value]) -> Run {
        let output = (self.command(std::env::current_exe().unwrap()))
            .args([
                "user::open_conversations",
                "--exact",
                "--ignored",
                "--nocapture",
            ])
            .env(PARAMS_VARIABLE, json!(conversations).to_string())
            .output()
            .unwrap();
        let log = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(output.status.success(), "{}: {log}", output.status);
        let replies: Vec<_> = (String::from_utf8_lossy(&output.stdout).lines())
            .filter_map(|line| line.strip_prefix(RESULT_PREFIX))
            .map(|result| serde_json::from_str(result).unwrap())
            .collect();
        assert_eq!(replies.len(), conversations.len());
        Run { replies, log }
    }

    pub fn start(&self, reference: &str) -> Result<String, String> {
        self.run(&[json!({"model_path": reference})])
            .replies
            .remove(0)
    }
}
