//! Every kind of drafting says exactly what plain decoding says.

mod models;
mod refusals;
mod repeats;

use test_support::Reply;

/// The tokens that were drafted, and those of them that were right.
fn drafts(reply: &Reply) -> (u64, u64) {
    (reply.stat("draft_tokens"), reply.stat("draft_accepted"))
}
