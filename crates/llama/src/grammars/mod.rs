//! llama.cpp's part in constrained generation: its tokens, and what it knows of each template.

mod analysis;
mod token_texts;
mod tool_format;

pub use analysis::convert_schema;
pub use token_texts::TokenTexts;
pub use tool_format::{ToolFormat, ToolFormatRequest};
