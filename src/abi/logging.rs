//! The host shares no `tracing` subscriber with a plugin, so we log to stderr ourselves.

use std::sync::atomic::{AtomicU64, Ordering};

use tracing::field::Empty;
use tracing::{Level, Span};

const LEVEL_VARIABLE: &str = "LLAMA_CPP_LOG";

pub fn start() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| {
        let level = std::env::var(LEVEL_VARIABLE)
            .ok()
            .and_then(|name| name.parse().ok());
        // A program that links this crate may have its own subscriber, which then stays.
        let _ = tracing_subscriber::fmt()
            .with_max_level(level.unwrap_or(Level::INFO))
            .with_writer(std::io::stderr)
            .log_internal_errors(false)
            .try_init();
    });
}

/// Names a new node in its log lines. The host's session ids repeat, so we number conversations.
pub fn node_span(node_type: &str) -> Span {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    let conversation = NEXT.fetch_add(1, Ordering::Relaxed);
    tracing::error_span!(parent: None, "node", kind = %node_type, conversation, node = Empty, session = Empty)
}
