//! Many callers on one engine, and what an operator sees of them.

mod limits;
mod request_ids;
mod scheduling;
mod speaker;
mod stats;
