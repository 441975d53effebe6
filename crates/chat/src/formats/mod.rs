//! One file for each family of tool calls: how it is detected, parsed and constrained.

mod format;

pub use format::{CALLS, Format, Markers, READ_CALLS};
pub use hermes::layout as tool_call_layout;

macro_rules! families {
    ($($family:ident,)*) => {
        $(mod $family;)*
        pub const FORMATS: &[&Format] = &[$(&$family::FORMAT),*];
    };
}

// In the order in which a template is tried against them.
families! {
    gpt_oss,
    muse,
    inkling,
    gemma4,
    deepseek_dsml,
    deepseek,
    mistral,
    lfm2,
    command_r,
    olmo3,
    apertus,
    apriel,
    granite3,
    functionary,
    minimax_m3,
    qwen_xml,
    glm,
    hermes,
    llama3,
}
