//! Decides how many threads may compute, from samples of the machine's load.
//!
//! Work that a user waits for gives up a core only when its threads really wait for one: on a
//! crowded machine it may still be entitled to many. Work ahead takes only cores that are free.

use std::time::{Duration, Instant};

/// Several time slices, so that one short interruption changes nothing.
const WINDOW: Duration = Duration::from_millis(24);
/// The share of a window that [`held_up`] may come to.
const MAX_QUEUED_SHARE: f64 = 0.3;
/// After giving up a core, it is tried again this much later: if the load is not known, and if
/// the core still looks taken.
const BLIND_RETRY: Duration = Duration::from_secs(1);
const UNLIKELY_RETRY: Duration = Duration::from_secs(8);
const RETRY_AFTER_GAIN: Duration = Duration::from_millis(100);
/// With no core free, work ahead still gets one thread for this share of the time, in bursts.
const CROWDED_SHARE: f64 = 0.08;
const MIN_BURST_SECONDS: f64 = 0.01;
const MAX_BURST_SECONDS: f64 = 0.08;

/// What threads lost by their waits for a core. Small waits of many threads mostly overlap, so they
/// are not summed. A neighbour that moves between two cores shows in the mean.
fn held_up(waits: &[Duration], threads: usize) -> Duration {
    let longest = waits.iter().max().copied().unwrap_or_default();
    longest.max(waits.iter().sum::<Duration>() * 2 / threads.max(2) as u32)
}

pub struct Sample {
    pub at: Instant,
    pub free_cores: Option<usize>,
    /// How long graphs were computed since the last sample.
    pub computed: Duration,
}

pub struct Governor {
    /// The threads that found a core without waiting.
    cores: usize,
    recent_free: [Option<usize>; 3],
    window: Duration,
    /// Whether even one thread had to wait in the last window.
    is_crowded: bool,
    next_retry: Option<Instant>,
    /// The seconds that work ahead may compute although no core is free.
    credit: f64,
    credited: Option<Instant>,
    is_bursting: bool,
}

impl Governor {
    pub const fn new() -> Self {
        Self {
            cores: usize::MAX,
            recent_free: [None; 3],
            window: Duration::ZERO,
            is_crowded: false,
            next_retry: None,
            credit: MAX_BURST_SECONDS,
            credited: None,
            is_bursting: false,
        }
    }

    /// `threads` were allowed to compute, and `queued` gives how long each has waited for a core
    /// since it was last called.
    pub fn record(
        &mut self,
        sample: &Sample,
        threads: usize,
        queued: impl FnOnce() -> Vec<Duration>,
    ) {
        self.recent_free.rotate_left(1);
        self.recent_free[2] = sample.free_cores;
        self.window += sample.computed;
        if self.window >= WINDOW {
            let has_waited = held_up(&queued(), threads)
                > std::mem::take(&mut self.window).mul_f64(MAX_QUEUED_SHARE);
            self.is_crowded = has_waited && threads <= 1;
            if has_waited {
                let likely = self.free().unwrap_or(threads * 3 / 4).max(threads / 2);
                self.cores = likely.min(threads.saturating_sub(1)).max(1);
                self.next_retry =
                    Some(sample.at + self.free().map_or(BLIND_RETRY, |_| UNLIKELY_RETRY));
            }
        }
        let surely_free = self.recent_free.into_iter().min().flatten();
        self.cores = self.cores.max(surely_free.unwrap_or(0));
        if self.next_retry.is_some_and(|due| sample.at >= due) {
            self.cores = self.cores.saturating_add(self.cores.div_ceil(4));
            self.next_retry = Some(sample.at + RETRY_AFTER_GAIN);
        }
        self.update_credit(sample);
    }

    fn update_credit(&mut self, sample: &Sample) {
        let since = self.credited.replace(sample.at).unwrap_or(sample.at);
        self.credit += (sample.at - since).as_secs_f64() * CROWDED_SHARE;
        if self.is_bursting && self.spare_cores() == 0 {
            self.credit -= sample.computed.as_secs_f64();
        }
        self.credit = self.credit.clamp(-MAX_BURST_SECONDS, MAX_BURST_SECONDS);
        let needed = if self.is_bursting {
            0.0
        } else {
            MIN_BURST_SECONDS
        };
        self.is_bursting = self.credit > needed;
    }

    fn spare_cores(&self) -> usize {
        (self.free()).unwrap_or(if self.is_crowded { 0 } else { self.cores })
    }

    /// The median of the last samples, since threads of the host come and go.
    fn free(&self) -> Option<usize> {
        let mut recent = self.recent_free;
        recent.sort_unstable();
        recent[1]
    }

    pub fn urgent_threads(&self) -> usize {
        self.cores
    }

    /// 0 asks for a pause.
    pub fn background_threads(&self) -> usize {
        self.spare_cores().max(self.is_bursting.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(2);

    struct Machine {
        governor: Governor,
        now: Instant,
        cores: usize,
        reports_load: bool,
        queued: Vec<Duration>,
    }

    impl Machine {
        fn new(cores: usize, reports_load: bool) -> Self {
            Self {
                governor: Governor::new(),
                now: Instant::now(),
                cores,
                reports_load,
                queued: vec![Duration::ZERO; cores],
            }
        }

        /// The mean number of our threads over `seconds`, beside `busy` others.
        fn run(&mut self, seconds: f64, busy: usize, choose: fn(&Governor) -> usize) -> f64 {
            let ticks = (seconds / TICK.as_secs_f64()) as usize;
            let mut total = 0;
            for _ in 0..ticks {
                let threads = choose(&self.governor).min(self.cores);
                let excess = (threads + busy).saturating_sub(self.cores).min(threads);
                self.queued[..excess]
                    .iter_mut()
                    .for_each(|it| *it += TICK / 2);
                self.now += TICK;
                let computed = if threads > 0 { TICK } else { Duration::ZERO };
                let sample = Sample {
                    at: self.now,
                    free_cores: (self.reports_load).then(|| self.cores.saturating_sub(busy)),
                    computed,
                };
                let none = || vec![Duration::ZERO; self.cores];
                (self.governor).record(&sample, threads, || {
                    std::mem::replace(&mut self.queued, none())
                });
                total += threads;
            }
            total as f64 / ticks as f64
        }
    }

    #[test]
    fn a_turn_takes_the_free_cores_and_takes_the_rest_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let cores = random.usize(2..=64);
            let (busy, reports_load) = (random.usize(1..cores), random.bool());
            let mut machine = Machine::new(cores, reports_load);
            let mut run = |seconds, busy| machine.run(seconds, busy, Governor::urgent_threads);
            assert_eq!(run(1.0, 0), cores as f64);
            run(0.5, busy);
            let share = run(5.0, busy) / (cores - busy) as f64;
            assert!((0.7..1.1).contains(&share), "{busy} of {cores}: {share}");
            run(if reports_load { 0.01 } else { 2.5 }, 0);
            assert_eq!(run(1.0, 0), cores as f64, "{busy} of {cores}");
        }
    }

    #[test]
    fn short_waits_cost_no_core_however_many_threads_have_them() {
        for threads in [2, 8, 64, 256] {
            let (mut governor, start) = (Governor::new(), Instant::now());
            for tick in 0..500 {
                // The machine looks full, too.
                let sample = Sample {
                    at: start + TICK * tick,
                    free_cores: Some(0),
                    computed: TICK,
                };
                governor.record(&sample, threads, || vec![WINDOW / 10; threads]);
                assert!(governor.urgent_threads() >= threads);
            }
        }
    }

    #[test]
    fn a_neighbour_that_moves_between_two_cores_holds_both_threads_up() {
        assert_eq!(held_up(&[WINDOW / 4; 2], 2), WINDOW / 2);
    }

    #[test]
    fn work_ahead_nearly_stops_while_no_core_is_free() {
        for reports_load in [true, false] {
            let mut machine = Machine::new(2, reports_load);
            let mut run = |seconds, busy| machine.run(seconds, busy, Governor::background_threads);
            run(0.2, 2);
            let threads = run(5.0, 2);
            assert!((0.03..0.12).contains(&threads), "{threads}");
            run(1.0, 1);
            assert!((0.9..1.1).contains(&run(5.0, 1)));
            run(1.5, 0);
            assert_eq!(run(1.0, 0), 2.0);
        }
    }
}
