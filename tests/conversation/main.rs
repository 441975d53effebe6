//! The generation node's inputs, commands, history and text, through the built library.

mod clients;
mod commands;
mod history;
mod logprobs;
mod openai;
mod plain_speech;
mod prompts;
mod reasoning;
mod requests;
mod speech;
mod template_files;
mod transcripts;
