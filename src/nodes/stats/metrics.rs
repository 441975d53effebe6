//! The counts of one engine. They last as long as it does.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use engine::Load;
use parking_lot::Mutex;
use prometheus::Histogram;
use serde::Serialize;

use super::timings::{Percentiles, Timings};
use crate::nodes::request_id::RequestId;

static ENGINES: Mutex<Vec<Arc<Metrics>>> = Mutex::new(Vec::new());

pub struct Metrics {
    /// Tells two engines on one model apart.
    id: usize,
    load: Weak<Load>,
    state: Mutex<State>,
}

struct State {
    totals: Totals,
    first_token: Timings,
    queue: Timings,
}

#[derive(Clone, Default, Serialize)]
pub struct Totals {
    pub requests: u64,
    pub prompt_tokens: u64,
    pub cached_tokens: u64,
    pub completion_tokens: u64,
    pub ran_dry: u64,
    /// By code.
    pub errors: BTreeMap<String, u64>,
}

/// A turn or an encoder's request that the engine began.
#[derive(Default)]
pub struct Served {
    pub queue_time: Duration,
    /// For an encoder, the time to its result.
    pub first_token: Option<Duration>,
    pub prompt_tokens: usize,
    pub cached_tokens: usize,
    pub completion_tokens: usize,
    pub ran_dry: bool,
}

impl Served {
    /// By default, only if it was given a `request_id` or ran dry.
    pub fn log(&self) {
        let line = format_args!(
            "the turn waited {:.0?}, and had {} tokens{}",
            self.queue_time,
            self.completion_tokens,
            if self.ran_dry {
                "; its listener ran out of words"
            } else {
                ""
            }
        );
        if self.ran_dry || RequestId::current().is_set() {
            tracing::info!("{line}");
        } else {
            tracing::debug!("{line}");
        }
    }
}

#[derive(Serialize)]
pub struct Stats {
    pub running: usize,
    pub waiting: usize,
    pub paused: usize,
    pub preemptions: u64,
    #[serde(flatten)]
    pub totals: Totals,
    cache_hit_rate: f64,
    ttft_ms: Percentiles,
    queue_ms: Percentiles,
    #[serde(skip)]
    pub engine_id: usize,
    #[serde(skip)]
    pub histograms: [Histogram; 2],
}

impl Metrics {
    /// Those of the engine with this load.
    pub fn of(load: &Arc<Load>) -> Arc<Self> {
        let (mut engines, load) = (ENGINES.lock(), Arc::downgrade(load));
        engines.retain(|it| it.load.strong_count() > 0);
        if let Some(known) = engines.iter().find(|it| it.load.ptr_eq(&load)) {
            return known.clone();
        }
        let state = Mutex::new(State {
            totals: Totals::default(),
            first_token: Timings::new(
                "time_to_first_token_seconds",
                "From an input to its first token or result.",
            ),
            queue: Timings::new(
                "queue_time_seconds",
                "How long requests waited for the engine.",
            ),
        });
        let id = engines.last().map_or(0, |last| last.id + 1);
        engines.push_mut(Arc::new(Self { id, load, state })).clone()
    }

    pub fn record(&self, served: &Served) {
        let State {
            totals,
            first_token,
            queue,
        } = &mut *self.state.lock();
        totals.requests += 1;
        totals.prompt_tokens += served.prompt_tokens as u64;
        totals.cached_tokens += served.cached_tokens as u64;
        totals.completion_tokens += served.completion_tokens as u64;
        totals.ran_dry += u64::from(served.ran_dry);
        queue.record(served.queue_time);
        if let Some(time) = served.first_token {
            first_token.record(time);
        }
    }

    pub fn error_counter(self: &Arc<Self>) -> ErrorCounter {
        ErrorCounter(self.clone())
    }

    pub fn stats(&self) -> Stats {
        let now = self.load.upgrade().map(|it| it.now()).unwrap_or_default();
        let State {
            totals,
            first_token,
            queue,
        } = &*self.state.lock();
        Stats {
            running: now.running,
            waiting: now.waiting,
            paused: now.paused,
            preemptions: now.preemptions,
            totals: totals.clone(),
            cache_hit_rate: totals.cached_tokens as f64 / totals.prompt_tokens.max(1) as f64,
            ttft_ms: first_token.percentiles(),
            queue_ms: queue.percentiles(),
            engine_id: self.id,
            histograms: [first_token, queue].map(|it| it.histogram.clone()),
        }
    }
}

/// Counts error frames for the engine of a node.
pub struct ErrorCounter(Arc<Metrics>);

impl ErrorCounter {
    pub fn count(&self, code: &str) {
        let errors = &mut self.0.state.lock().totals.errors;
        *errors.entry(code.to_owned()).or_default() += 1;
    }
}
