//! Applies the governor's choice to the graph that this thread is computing.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::governor::{Governor, Sample};
use super::pool::{Team, with_team};
use super::urgency::{Lane, is_somebody_waiting};
use crate::os::cores::{QueueClock, free_cores};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(1);
/// A graph of this many rows lasts long enough for cores to come free meanwhile, so it starts all
/// its threads. For a shorter one, passing permits around would cost too much.
const LONG_GRAPH_ROWS: usize = 8;

static GOVERNOR: Mutex<Governor> = Mutex::new(Governor::new());

/// How a lease uses the cores.
#[derive(Clone, Default)]
pub struct Policy {
    pub lane: Lane,
    /// The user chose the thread count, so a busy neighbour does not lower it.
    pub has_fixed_threads: bool,
    /// For work ahead: says whether it is still true that nobody waits for it.
    pub is_background: Option<Arc<dyn Fn() -> bool + Send + Sync>>,
}

impl Policy {
    pub fn in_background(&self, is_still: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self {
            is_background: Some(Arc::new(is_still)),
            ..*self
        }
    }

    pub fn yields(&self) -> bool {
        self.is_background.as_ref().is_some_and(|ask| ask())
    }
}

struct Throttle {
    policy: Policy,
    clock: QueueClock,
    sampled: Instant,
    /// The threads that the running graph asked for, and how many of them may compute.
    wanted: usize,
    allowed: usize,
    is_long_graph: bool,
}

thread_local! {
    static THROTTLE: RefCell<Throttle> = RefCell::new(Throttle {
        policy: Policy::default(),
        clock: QueueClock::of_this_thread(),
        sampled: Instant::now(),
        wanted: 1,
        allowed: 1,
        is_long_graph: false,
    });
}

/// The most threads that urgent work would get now.
pub fn urgent_threads() -> usize {
    GOVERNOR.lock().urgent_threads()
}

pub(super) fn start_lease(policy: Policy) {
    THROTTLE.with_borrow_mut(|throttle| {
        // Time between leases is neither computing nor waiting for a core.
        if throttle.sampled.elapsed() > 10 * SAMPLE_INTERVAL {
            throttle.sampled = Instant::now() - SAMPLE_INTERVAL;
            throttle.clock.lap();
        }
        (throttle.policy, throttle.is_long_graph) = (policy, false);
    });
}

pub fn expect_rows(rows: usize) {
    THROTTLE.with_borrow_mut(|throttle| throttle.is_long_graph = rows >= LONG_GRAPH_ROWS);
}

/// How many threads a graph is to start.
pub(super) fn start_graph(team: &Team, wanted: usize) -> usize {
    THROTTLE.with_borrow_mut(|throttle| {
        throttle.wanted = wanted;
        let allowed = throttle.update(Some(team), 1);
        team.barrier.set_limit(allowed);
        throttle.allowed = allowed;
        if throttle.is_long_graph {
            wanted
        } else {
            allowed
        }
    })
}

/// To be called between a graph's operations. Work ahead pauses here while no core is free.
pub fn adapt() {
    THROTTLE.with_borrow_mut(|throttle| {
        if throttle.sampled.elapsed() < SAMPLE_INTERVAL {
            return;
        }
        let in_team = with_team(|team, _| {
            let allowed = throttle.update(Some(team), team.barrier.awake());
            team.barrier.set_limit(allowed);
            allowed.min(team.barrier.size())
        });
        throttle.allowed = in_team.unwrap_or_else(|| throttle.update(None, 1).min(1));
    });
}

impl Throttle {
    /// Waits until at least one thread may compute, and gives how many may.
    fn update(&mut self, team: Option<&Team>, awake: usize) -> usize {
        if self.sampled.elapsed() >= SAMPLE_INTERVAL {
            self.sample(team, awake, false);
        }
        loop {
            let yields = self.policy.yields() && !is_somebody_waiting();
            let governor = GOVERNOR.lock();
            let threads = if yields {
                governor.background_threads()
            } else if self.policy.has_fixed_threads {
                self.wanted
            } else {
                governor.urgent_threads()
            };
            if threads > 0 {
                return threads.min(self.wanted);
            }
            drop(governor);
            std::thread::sleep(SAMPLE_INTERVAL);
            let workers = with_team(|team, _| team.barrier.awake());
            self.sample(team, workers.unwrap_or(1), true);
        }
    }

    fn sample(&mut self, team: Option<&Team>, awake: usize, has_paused: bool) {
        let at = Instant::now();
        let elapsed = at - std::mem::replace(&mut self.sampled, at);
        let sample = Sample {
            at,
            free_cores: free_cores(awake),
            computed: if has_paused { Duration::ZERO } else { elapsed },
        };
        let workers = team.into_iter().flat_map(Team::queued);
        let queued = || workers.chain([self.clock.lap()]).collect();
        GOVERNOR.lock().record(&sample, self.allowed, queued);
    }
}
