//! One file for each family of tool calls: how it is detected, parsed and constrained.

mod format;

pub use format::{CALLS, Format, Markers, READ_CALLS};

mod command_r;
mod deepseek;
mod deepseek_dsml;
mod gemma4;
mod glm;
mod gpt_oss;
mod hermes;
mod inkling;
mod lfm2;
mod llama3;
mod mistral;
mod muse;
mod olmo3;
mod qwen_xml;

/// In the order in which a template is tried against them.
pub const FORMATS: &[&Format] = &[
    &gpt_oss::FORMAT,
    &muse::FORMAT,
    &inkling::FORMAT,
    &gemma4::FORMAT,
    &deepseek_dsml::FORMAT,
    &deepseek::FORMAT,
    &mistral::FORMAT,
    &lfm2::FORMAT,
    &command_r::FORMAT,
    &olmo3::FORMAT,
    &qwen_xml::FORMAT,
    &glm::FORMAT,
    &hermes::FORMAT,
    &llama3::FORMAT,
];
