//! What a conversation remembers, in memory and on disk.

mod attachments;
mod content_parts;
mod conversation;
mod media_reader;
mod saving;
mod session;

pub use attachments::Attachments;
pub use media_reader::MediaReader;
pub use saving::Store;
pub use session::{Exchange, Session};
