//! What Linux reports about who else wants the cores. Elsewhere nothing is known.

use std::fs::File;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::cgroup;
use super::topology::Topology;

/// The cores that no other thread is using just now, given how many of ours are awake.
pub fn free_cores(own_threads: usize) -> Option<usize> {
    static LOAD: LazyLock<Option<File>> = LazyLock::new(|| File::open("/proc/loadavg").ok());
    let topology = Topology::of_this_process();
    // Sandboxes that only imitate the file report 0, which would leave out this very thread.
    let runnable = || field(LOAD.as_ref().filter(|_| !has_batch_jobs())?, 3).filter(|&it| it > 0);
    let others = || Some((runnable()? as usize).saturating_sub(own_threads));
    left_by(others, topology, is_throttled(topology))
}

fn left_by(
    others: impl FnOnce() -> Option<usize>,
    topology: &Topology,
    is_throttled: bool,
) -> Option<usize> {
    if is_throttled {
        return Some(0);
    }
    // The count is the whole machine's, so it says nothing to a process that is pinned to a part.
    let others = (!topology.is_pinned).then(others)??;
    Some((topology.cores.saturating_sub(others)).min(topology.threads()))
}

/// Whether the process's group has lately used up its quota.
fn is_throttled(topology: &Topology) -> bool {
    // Two of a quota's usual periods.
    static PERIODS: Counter = Counter::new(Duration::from_millis(200));
    topology.quota.as_ref().is_some_and(|quota| {
        let stat = || std::fs::read_to_string(&quota.stat_file).ok();
        PERIODS.rate(|| cgroup::field(&stat()?, "nr_throttled ")) > 1.0
    })
}

/// Whether `nice` processes are at work. They count as runnable, but want only what is left over.
fn has_batch_jobs() -> bool {
    /// A tenth of a core, in the hundredths of a second that Linux counts.
    const TICKS_PER_SECOND: f64 = 10.0;
    static NICE_TICKS: Counter = Counter::new(Duration::from_secs(1));
    NICE_TICKS.rate(|| field(&File::open("/proc/stat").ok()?, 2)) > TICKS_PER_SECOND
}

/// A count of the kernel's that is read at most once in an interval.
struct Counter {
    interval: Duration,
    last: Mutex<Option<(Instant, u64, f64)>>,
}

impl Counter {
    const fn new(interval: Duration) -> Self {
        Self {
            interval,
            last: Mutex::new(None),
        }
    }

    /// What it gained in a second, between the last two readings.
    fn rate(&self, read: impl FnOnce() -> Option<u64>) -> f64 {
        let mut last = self.last.lock();
        if last.is_none_or(|(at, ..)| at.elapsed() >= self.interval) {
            let count = read().unwrap_or(0);
            let rate = last.map_or(0.0, |(at, before, _)| {
                count.saturating_sub(before) as f64 / at.elapsed().as_secs_f64()
            });
            *last = Some((Instant::now(), count, rate));
        }
        last.map_or(0.0, |(.., rate)| rate)
    }
}

/// How long one thread has been ready to run without a core to run on.
pub struct QueueClock {
    file: Option<File>,
    last_nanos: AtomicU64,
}

impl QueueClock {
    pub fn of_this_thread() -> Self {
        let clock = Self {
            file: File::open("/proc/thread-self/schedstat").ok(),
            last_nanos: 0.into(),
        };
        clock.lap();
        clock
    }

    /// The time since the last call.
    pub fn lap(&self) -> Duration {
        let Some(nanos) = self.file.as_ref().and_then(|file| field(file, 1)) else {
            return Duration::ZERO;
        };
        Duration::from_nanos(nanos.saturating_sub(self.last_nanos.swap(nanos, Ordering::Relaxed)))
    }
}

/// The number that the `index`th word of a short file starts with.
fn field(file: &File, index: usize) -> Option<u64> {
    let mut bytes = [0; 128];
    let length = system::read_from_start(file, &mut bytes)?;
    let word = str::from_utf8(&bytes[..length])
        .ok()?
        .split_whitespace()
        .nth(index);
    word?.split('/').next()?.parse().ok()
}

pub use system::current_core;

#[cfg(target_os = "linux")]
mod system {
    use std::os::unix::fs::FileExt;

    /// Negative if it is not known.
    pub fn current_core() -> i32 {
        // SAFETY: the call has no preconditions.
        unsafe { libc::sched_getcpu() }
    }

    pub fn read_from_start(file: &std::fs::File, bytes: &mut [u8]) -> Option<usize> {
        file.read_at(bytes, 0).ok()
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn current_core() -> i32 {
        -1
    }

    pub fn read_from_start(_: &std::fs::File, _: &mut [u8]) -> Option<usize> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_cores_within_the_quota_are_free() {
        let free = |others, quota: Option<usize>, is_pinned, is_throttled| {
            let quota = quota.map(|cores| cgroup::Quota {
                cores,
                stat_file: "".into(),
            });
            let topology = Topology {
                cores: 8,
                is_pinned,
                quota,
            };
            left_by(|| Some(others), &topology, is_throttled)
        };
        assert_eq!(free(3, None, false, false), Some(5));
        assert_eq!(free(9, None, false, false), Some(0));
        assert_eq!(free(3, Some(2), false, false), Some(2));
        assert_eq!(free(0, Some(2), true, true), Some(0));
        assert_eq!(free(0, Some(2), true, false), None);
    }
}
