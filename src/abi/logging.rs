//! The host shares no `tracing` subscriber with a plugin, so we log to stderr ourselves.

use tracing::Level;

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
