//! Chat templates: against Python's Jinja, over real templates, and through the built library.

mod adaptation;
mod control_tokens;
mod corpus;
mod formats;
mod limits;
mod parity;
