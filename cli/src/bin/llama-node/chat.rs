//! `llama-node chat`: a conversation on the terminal.

use std::io::{self, BufRead, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use llama_node::{Frame, Node, Plugin};
use remotemedia_plugin_sdk::types::split_text_str;
use serde_json::{Value, json};
use signal_hook::consts::SIGINT;
use signal_hook::flag;

use crate::error::{CliError, Result};
use crate::model::{GENERATION, Params, STEER, error_message};

const SENTINEL: &str = "<|text_end|>";
const INTERRUPT_POLL: Duration = Duration::from_millis(20);
const HELP: &str = "Ctrl-C interrupts a reply, and Ctrl-D leaves. \
    /reset, /regenerate, /history or /NAME {JSON} sends a command.";

#[derive(clap::Args)]
pub struct Chat {
    /// A GGUF file, or a hub reference such as hf:owner/repo:Q4_K_M
    model: String,
    /// Answer this and leave [default: one turn for each line of standard input]
    prompt: Option<String>,
    /// The system prompt
    #[arg(short, long, value_name = "TEXT")]
    system: Option<String>,
    /// Continue each text as it stands, with no chat template and no history
    #[arg(long)]
    raw: bool,
    /// Steer with a control-vector GGUF or a .npy file, at a coefficient [default: 1]
    #[arg(long, value_name = "FILE[=COEFFICIENT]")]
    steer: Vec<String>,
    /// Print each turn's token counts and speed
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    params: Params,
}

impl Chat {
    pub fn run(&self, plugin: &Plugin) -> Result<()> {
        let node_type = if self.steer.is_empty() && !self.params.has("vectors") {
            GENERATION
        } else {
            STEER
        };
        let node = self.params.start(plugin, node_type, self.node_params())?;
        let mut terminal = Terminal::new(node)?;

        match &self.prompt {
            Some(prompt) => terminal.exchange(&self.turn(prompt))?,
            None => self.converse(&mut terminal)?,
        }
        match terminal.errors {
            0 => Ok(()),
            count => Err(CliError::Failed(format!(
                "the node reported {count} error(s)"
            ))),
        }
    }

    fn converse(&self, terminal: &mut Terminal) -> Result<()> {
        let interactive = io::stdin().is_terminal();
        if interactive {
            eprintln!("{HELP}");
        }
        let mut lines = io::stdin().lock().lines();
        loop {
            if interactive {
                // Someone who has seen an error and gone on does not need it as the exit status.
                terminal.errors = 0;
                eprint!("> ");
            }
            let Some(line) = lines.next().transpose()? else {
                return Ok(());
            };
            let line = line.trim_start_matches('\u{FEFF}');
            if !line.trim().is_empty() {
                terminal.exchange(&command(line).unwrap_or_else(|| self.turn(line)))?;
            }
        }
    }

    fn node_params(&self) -> Value {
        let mut params = json!({"model_path": self.model, "emit_stats": self.stats});
        if let Some(system) = &self.system {
            params["system_prompt"] = system.as_str().into();
        }
        if !self.steer.is_empty() {
            let vectors: Vec<_> = self.steer.iter().map(|text| weighted_file(text)).collect();
            // As with llama.cpp's --control-vector-scaled, the coefficient is the whole scale.
            params["layer_norm_value"] = 1.into();
            let sizes = vectors.iter().map(|(_, coefficient)| coefficient.abs());
            params["max_coefficient"] = sizes.fold(1.0, f64::max).into();
            params["vectors"] = (vectors.iter())
                .map(|(path, coefficient)| {
                    json!({"label": path, "path": path, "coefficient": coefficient})
                })
                .collect();
        }
        params
    }

    fn turn(&self, text: &str) -> Frame {
        if self.raw {
            Frame::Json(json!({"prompt": text, "raw": true}))
        } else {
            Frame::Text(text.to_owned())
        }
    }
}

fn weighted_file(text: &str) -> (PathBuf, f64) {
    (text.rsplit_once('='))
        .and_then(|(path, coefficient)| Some((path.into(), coefficient.parse().ok()?)))
        .unwrap_or_else(|| (Path::new(text).to_owned(), 1.0))
}

/// `/NAME`, `/NAME {JSON}` or `/NAME text`. A line such as `/etc/hosts is…` stays text.
fn command(line: &str) -> Option<Frame> {
    let line = line.strip_prefix('/')?.trim_end();
    let (name, rest) = line.split_once(' ').unwrap_or((line, "{}"));
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_lowercase() || c == '_') {
        return None;
    }
    let payload = serde_json::from_str(rest).ok().filter(Value::is_object);
    let payload = payload.unwrap_or_else(|| json!({"text": rest}));
    Some(Frame::Json(
        json!({"__aux_port__": name, "payload": payload}),
    ))
}

/// Prints a node's frames, and turns Ctrl-C into a barge-in while it does.
struct Terminal {
    node: Node,
    /// While this is set, Ctrl-C ends the program as usual.
    idle: Arc<AtomicBool>,
    interrupted: Arc<AtomicBool>,
    line_is_open: bool,
    errors: usize,
}

impl Terminal {
    fn new(node: Node) -> Result<Self> {
        let (idle, interrupted) = (Arc::new(AtomicBool::new(true)), Arc::default());
        flag::register_conditional_default(SIGINT, Arc::clone(&idle))?;
        flag::register(SIGINT, Arc::clone(&interrupted))?;
        Ok(Self {
            node,
            idle,
            interrupted,
            line_is_open: false,
            errors: 0,
        })
    }

    fn exchange(&mut self, input: &Frame) -> Result<()> {
        self.idle.store(false, SeqCst);
        let mut call = self.node.call(input);
        let interrupted = loop {
            if self.interrupted.swap(false, SeqCst) {
                break true;
            }
            match call.next_within(INTERRUPT_POLL) {
                Ok(Some(frame)) => self.show(frame?.1)?,
                Ok(None) => break false,
                Err(_timeout) => {}
            }
        };
        // Dropping a call that still runs is the barge-in.
        drop(call);
        self.idle.store(true, SeqCst);
        self.end_line()?;
        if interrupted {
            eprintln!("[interrupted]");
        }
        Ok(())
    }

    fn show(&mut self, frame: Frame) -> Result<()> {
        match frame {
            Frame::Text(text) if text == SENTINEL => {}
            Frame::Text(text) => match split_text_str(&text) {
                ("think", reasoning) => eprint!("{reasoning}"),
                (_, text) => {
                    let mut out = io::stdout().lock();
                    out.write_all(text.as_bytes())?;
                    out.flush()?;
                    self.line_is_open = !text.ends_with('\n');
                }
            },
            Frame::Json(value) if value.get("steering").is_some() => {}
            Frame::Json(value) => {
                self.end_line()?;
                if let Some(message) = error_message(&value) {
                    self.errors += 1;
                    eprintln!("error: {message}");
                } else if value["kind"] == "turn_end" {
                    eprintln!("{value}");
                } else {
                    writeln!(io::stdout(), "{value}")?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn end_line(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.line_is_open) {
            writeln!(io::stdout())
        } else {
            Ok(())
        }
    }
}
