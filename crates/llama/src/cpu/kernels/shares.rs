//! Deals the chunks of a stage to threads.
//!
//! Each thread works through a run of its own, so that what it prefetches is what it reads next, and
//! no counter passes between cores. One that is done takes from the ends of some others' runs.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// More threads than this share runs.
const MAX_RUNS: usize = 64;
/// The runs that a thread looks at, each at the cost of a cache miss. They lie far apart, since
/// neighbours tend to be done together.
const REACH: usize = 8;

/// What is left of a run, as two 32-bit numbers, on a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
struct Run(AtomicU64);

/// Serves one stage after another. Chunks are numbered through all of them, from 1 and with a gap
/// after each stage, so that a run which is left from an earlier one needs no reset.
pub struct Shares([Run; MAX_RUNS]);

impl Default for Shares {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Run::default()))
    }
}

impl Shares {
    /// The chunks that fall to one of `threads`, all of which must ask.
    pub fn deal(
        &self,
        chunks: Range<u32>,
        thread: usize,
        threads: usize,
    ) -> impl Iterator<Item = u32> {
        let runs = threads.min(MAX_RUNS).min(chunks.len());
        let take = move |distance: usize| {
            let index = (thread + distance * runs / runs.min(REACH)) % runs;
            let whole = run_of(&chunks, index, runs);
            self.0[index].take(chunks.start, whole, distance == 0)
        };
        let reach = if thread < runs || runs == MAX_RUNS {
            runs.min(REACH)
        } else {
            0
        };
        (0..reach).flat_map(move |distance| {
            let take = take.clone();
            std::iter::from_fn(move || take(distance))
        })
    }
}

fn run_of(chunks: &Range<u32>, index: usize, runs: usize) -> Range<u32> {
    let bound = |index: usize| chunks.start + (chunks.len() * index / runs) as u32;
    bound(index)..bound(index + 1)
}

impl Run {
    /// It counts as `whole` until somebody has taken from it in the stage that begins at `first`.
    fn take(&self, first: u32, whole: Range<u32>, from_front: bool) -> Option<u32> {
        let mut taken = None;
        let shorten = |bits: u64| {
            let left = bits as u32..(bits >> 32) as u32;
            let mut left = if left.end < first {
                whole.clone()
            } else {
                left
            };
            taken = if from_front {
                left.next()
            } else {
                left.next_back()
            };
            taken.map(|_| u64::from(left.start) | u64::from(left.end) << 32)
        };
        self.0.fetch_update(Relaxed, Relaxed, shorten).ok()?;
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What each thread gets, when `next` says whose turn it is among those still at work.
    fn dealt(
        shares: &Shares,
        chunks: &Range<u32>,
        threads: usize,
        mut next: impl FnMut(usize) -> usize,
    ) -> Vec<Vec<u32>> {
        let deal = |thread| (thread, shares.deal(chunks.clone(), thread, threads));
        let mut working: Vec<_> = (0..threads).map(deal).collect();
        let mut taken = vec![Vec::new(); threads];
        while !working.is_empty() {
            let turn = next(working.len());
            match working[turn].1.next() {
                Some(chunk) => taken[working[turn].0].push(chunk),
                None => drop(working.remove(turn)),
            }
        }
        taken
    }

    #[test]
    fn each_chunk_of_each_stage_is_taken_once() {
        let (mut random, shares, mut first) = (fastrand::Rng::with_seed(1), Shares::default(), 1);
        for _ in 0..500 {
            let chunks = first..first + random.u32(0..300);
            let threads = [1, 2, 3, 16, 64, 200][random.usize(..6)];
            let mut taken =
                dealt(&shares, &chunks, threads, |count| random.usize(..count)).concat();
            taken.sort_unstable();
            assert!(
                taken.into_iter().eq(chunks.clone()),
                "{threads}: {chunks:?}"
            );
            first = chunks.end + 1;
        }
    }

    #[test]
    fn threads_that_keep_pace_each_read_one_run_in_order() {
        let mut turns = 0..;
        let in_turn = |count| turns.next().unwrap() % count;
        for (thread, taken) in (0..).zip(dealt(&Shares::default(), &(1..257), 64, in_turn)) {
            assert!(taken.into_iter().eq(1 + 4 * thread..5 + 4 * thread));
        }
    }

    #[test]
    fn all_threads_help_where_half_the_runs_are_empty_work() {
        // The threads with the second half get all turns, as if their chunks took no time.
        let mut turns = 0..;
        let upper_first = |count| match count {
            33.. => 32 + turns.next().unwrap() % (count - 32),
            _ => 0,
        };
        let taken = dealt(&Shares::default(), &(1..641), 64, upper_first);
        assert!(
            taken[32..]
                .iter()
                .all(|own| own.iter().any(|&chunk| chunk <= 320))
        );
    }

    #[test]
    fn the_run_of_a_late_thread_is_done_for_it() {
        let taken = dealt(&Shares::default(), &(1..7), 2, |_| 0);
        assert_eq!(taken, [vec![1, 2, 3, 6, 5, 4], vec![]]);
    }
}
