//! `llama-node`: the plugin's nodes from the command line.

mod chat;
mod check;
mod doctor;
mod embed;
mod error;
mod locate;
mod manifest;
mod model;
mod plan;
mod reports;
mod text_file;
mod turns;
mod vector;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use llama_node::Plugin;

use crate::error::{CliError, Result};

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    /// The plugin file [default: found in this folder, target/release or the host's cache]
    #[arg(long, global = true, env = "LLAMA_CPP_PLUGIN", value_name = "FILE")]
    plugin: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Talk with a model; Ctrl-C interrupts its reply
    Chat(chat::Chat),
    /// Print the embedding of each text as a line of JSON
    Embed(embed::Embed),
    /// Make a control-vector GGUF from example sentences
    Vector(vector::Vector),
    /// Replay labelled pauses and overlaps, to tune `turn_taking`
    Turns(turns::Turns),
    /// Validate the params of this plugin's nodes in a pipeline manifest
    Check(check::Check),
    /// Show the memory that a manifest's nodes would take, without loading their weights
    Plan(plan::Plan),
    /// Show the back ends and devices, and what a model would use
    Doctor(doctor::Doctor),
}

fn run(arguments: Arguments) -> Result<()> {
    let path = locate::plugin_file(arguments.plugin)?;
    let plugin = Plugin::open(&path)?;
    match arguments.command {
        Command::Chat(chat) => chat.run(&plugin),
        Command::Embed(embed) => embed.run(&plugin),
        Command::Vector(vector) => vector.run(&plugin),
        Command::Turns(turns) => turns.run(&plugin),
        Command::Check(check) => check.run(&plugin),
        Command::Plan(plan) => plan.run(&path),
        Command::Doctor(doctor) => doctor.run(&plugin, &path),
    }
}

fn main() -> ExitCode {
    match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(CliError::Io(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
