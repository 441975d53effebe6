//! Writes schemas in Lark, llguidance's notation, and runs the result.
//!
//! llguidance compiles bounded numbers and strings itself. Objects and arrays are written here,
//! since its own compiler fixes the order of keys and knows no notation but JSON.

mod collections;
mod matcher;
mod numbers;
mod program;
mod source;
mod strings;
mod style;
mod text;
mod writer;

pub use matcher::LarkMatcher;
pub use program::Program;
pub use source::{Part, Source};
pub use text::text_through;
pub use writer::{Writer, json_program};
