//! An engine's stats in Prometheus's text format.

use std::collections::HashMap;

use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder};

use super::metrics::Stats;

const PREFIX: &str = "llama_cpp";

/// Every series has the `labels`.
pub fn prometheus_text(stats: &Stats, labels: [(&str, &str); 2]) -> prometheus::Result<String> {
    let mut labels = HashMap::from(labels.map(|(name, value)| (name.to_owned(), value.to_owned())));
    labels.insert("engine_id".into(), stats.engine_id.to_string());
    let registry = Registry::new_custom(Some(PREFIX.into()), Some(labels))?;
    for (name, value, help) in [
        (
            "requests_running",
            stats.running,
            "Requests that the engine works on.",
        ),
        (
            "requests_waiting",
            stats.waiting,
            "Requests that have not begun.",
        ),
        (
            "requests_paused",
            stats.paused,
            "Replies whose slot another request has.",
        ),
    ] {
        let gauge = IntGauge::new(name, help)?;
        gauge.set(value as i64);
        registry.register(Box::new(gauge))?;
    }
    let totals = &stats.totals;
    for (name, value, help) in [
        (
            "requests_total",
            totals.requests,
            "Requests that were begun and have ended.",
        ),
        (
            "prompt_tokens_total",
            totals.prompt_tokens,
            "Tokens of prompts.",
        ),
        (
            "cached_tokens_total",
            totals.cached_tokens,
            "Prompt tokens that nobody waited for.",
        ),
        (
            "completion_tokens_total",
            totals.completion_tokens,
            "Tokens of replies.",
        ),
        (
            "ran_dry_total",
            totals.ran_dry,
            "Replies whose listener ran out of words.",
        ),
        (
            "preemptions_total",
            stats.preemptions,
            "Times that a reply gave up its slot.",
        ),
    ] {
        let counter = IntCounter::new(name, help)?;
        counter.inc_by(value);
        registry.register(Box::new(counter))?;
    }
    let errors = IntCounterVec::new(Opts::new("errors_total", "Error frames."), &["code"])?;
    for (code, count) in &totals.errors {
        errors.with_label_values(&[code]).inc_by(*count);
    }
    registry.register(Box::new(errors))?;
    for histogram in &stats.histograms {
        registry.register(Box::new(histogram.clone()))?;
    }
    TextEncoder::new().encode_to_string(&registry.gather())
}
