//! Caches, work done ahead and batches save time, and never change what is said.

mod batching;
mod eviction;
mod first_clause;
mod interruptions;
mod partials;
mod reuse;

use test_support::Reply;

/// The prompt tokens that a turn had to decode.
fn decoded(reply: &Reply) -> u64 {
    reply.stat("prompt_tokens") - reply.stat("cached_tokens")
}

/// What ChatML adds to a user's words for a tiny model: the end of the last reply, and two headers.
const TURN_MARKUP: u64 = 24;
