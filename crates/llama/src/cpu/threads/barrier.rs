//! The barrier at which a graph's threads meet after every operation.
//!
//! A graph cannot change its thread count while it runs. So the barrier can also let only some of
//! the threads through at a time, and they then take turns on the cores that are free.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicI32, AtomicUsize};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::os::cores::current_core;

/// Longer than threads usually wait for each other, and far shorter than a time slice.
const MAX_SPIN: Duration = Duration::from_micros(400);
const SPINS_PER_CHECK: usize = 32;

/// Has a cache line to itself.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

pub struct Barrier {
    arrived: Padded<AtomicUsize>,
    round: Padded<AtomicUsize>,
    size: AtomicUsize,
    /// How many threads may compute at once.
    limit: AtomicUsize,
    sleepers: AtomicUsize,
    /// The threads that compute under a limit.
    permits: Mutex<usize>,
    /// For even and odd rounds, so that a permit goes to a thread that can use it.
    wakers: [Condvar; 2],
    /// The core on which each thread was last seen.
    cores: Vec<Padded<AtomicI32>>,
}

/// One thread's place in a graph.
#[derive(Clone, Copy)]
pub struct Member {
    pub index: usize,
    has_permit: bool,
}

impl Member {
    pub fn new(index: usize) -> Self {
        Self {
            index,
            has_permit: false,
        }
    }
}

impl Barrier {
    pub fn new(capacity: usize) -> Self {
        Self {
            arrived: Padded::default(),
            round: Padded::default(),
            size: capacity.into(),
            limit: usize::MAX.into(),
            sleepers: 0.into(),
            permits: Mutex::new(0),
            wakers: Default::default(),
            cores: (0..capacity).map(|_| Padded((-1).into())).collect(),
        }
    }

    /// Only between graphs.
    pub fn resize(&self, size: usize) {
        self.size.store(size, SeqCst);
    }

    pub fn size(&self) -> usize {
        self.size.load(Relaxed)
    }

    /// The threads that are running, or want to.
    pub fn awake(&self) -> usize {
        self.size().saturating_sub(self.sleepers.load(Relaxed))
    }

    /// Only by a thread that is computing, or between graphs.
    pub fn set_limit(&self, limit: usize) {
        let limit = limit.max(1);
        if self.limit.swap(limit, SeqCst) < limit {
            let _permits = self.lock();
            self.wakers.iter().for_each(Condvar::notify_all);
        }
    }

    pub fn wait(&self, member: &mut Member) {
        self.leave(member);
        let round = self.round.0.load(SeqCst);
        let is_last = self.arrived.0.fetch_add(1, SeqCst) + 1 == self.size();
        if is_last {
            self.arrived.0.store(0, Relaxed);
            self.round.0.store(round.wrapping_add(1), SeqCst);
        }
        let is_over = || self.round.0.load(SeqCst) != round;
        let may_pass = !self.is_limited() && (is_last || self.spin(member, is_over));
        if may_pass && !(is_last && self.sleepers.load(SeqCst) > 0) {
            return;
        }

        let (mut permits, waker) = (self.lock(), &self.wakers[round % 2]);
        if is_last && self.is_limited() {
            (1..self.limit.load(SeqCst)).for_each(|_| waker.notify_one());
        } else if is_last {
            waker.notify_all();
        }
        self.sleepers.fetch_add(1, SeqCst);
        while !is_over() || (self.is_limited() && *permits >= self.limit.load(SeqCst)) {
            permits = waker.wait(permits).unwrap_or_else(PoisonError::into_inner);
        }
        self.sleepers.fetch_sub(1, SeqCst);
        member.has_permit = self.is_limited();
        *permits += usize::from(member.has_permit);
    }

    /// Passes the member's permit on. It must be called at the end of a graph too.
    pub fn leave(&self, member: &mut Member) {
        let (seen, core) = (&self.cores[member.index].0, current_core());
        if seen.load(Relaxed) != core {
            seen.store(core, Relaxed);
        }
        if std::mem::take(&mut member.has_permit) {
            *self.lock() -= 1;
            let last_round = self.round.0.load(SeqCst).wrapping_sub(1);
            self.wakers[last_round % 2].notify_one();
        }
    }

    /// Spins until `is_done`. False if the member should sleep instead.
    pub fn spin(&self, member: &Member, is_done: impl Fn() -> bool) -> bool {
        let mut start = None;
        loop {
            for _ in 0..SPINS_PER_CHECK {
                if is_done() {
                    return true;
                }
                std::hint::spin_loop();
            }
            let has_waited_long = start.get_or_insert_with(Instant::now).elapsed() > MAX_SPIN;
            if has_waited_long || !self.may_spin(member) {
                return false;
            }
        }
    }

    /// False if cores are short, or if the member would keep another one off its core.
    pub fn may_spin(&self, member: &Member) -> bool {
        let core = current_core();
        let is_rival =
            |index: usize| index != member.index && self.cores[index].0.load(Relaxed) == core;
        !self.is_limited() && (core < 0 || !(0..self.size()).any(is_rival))
    }

    fn is_limited(&self) -> bool {
        self.limit.load(SeqCst) < self.size()
    }

    fn lock(&self) -> MutexGuard<'_, usize> {
        self.permits.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs `work(member, round)` on every thread between barriers.
    fn run(barrier: &Barrier, rounds: usize, work: impl Fn(usize, usize) + Sync) {
        std::thread::scope(|scope| {
            for index in 0..barrier.size() {
                let work = &work;
                scope.spawn(move || {
                    let mut member = Member::new(index);
                    for round in 0..rounds {
                        barrier.wait(&mut member);
                        work(index, round);
                    }
                    barrier.leave(&mut member);
                });
            }
        });
    }

    #[test]
    fn no_thread_gets_ahead_however_the_limit_changes() {
        for size in 1..=6 {
            let (barrier, done) = (Barrier::new(size), AtomicUsize::new(0));
            run(&barrier, 1500, |index, round| {
                assert_eq!(done.fetch_add(1, SeqCst) / size, round);
                let mut random = fastrand::Rng::with_seed((size * round) as u64);
                if index == 0 && random.u8(..4) == 0 {
                    barrier.set_limit(random.usize(..=size));
                }
            });
            assert_eq!(*barrier.lock(), 0);
        }
    }

    #[test]
    fn a_limit_bounds_the_threads_that_compute() {
        for limit in 1..4 {
            let (barrier, computing) = (Barrier::new(4), AtomicUsize::new(0));
            barrier.set_limit(limit);
            run(&barrier, 200, |_, _| {
                assert!(computing.fetch_add(1, SeqCst) < limit);
                std::thread::yield_now();
                computing.fetch_sub(1, SeqCst);
            });
        }
    }
}
