//! What Linux reports about who else wants the cores. Elsewhere nothing is known.

use std::fs::File;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The cores that no other thread is using just now, given how many of ours are awake.
pub fn free_cores(own_threads: usize) -> Option<usize> {
    // The count is the whole machine's, so it says nothing to a process that is pinned to a part.
    static SOURCE: LazyLock<Option<(File, usize)>> = LazyLock::new(|| {
        Some((
            File::open("/proc/loadavg").ok()?,
            system::cores_if_unpinned()?,
        ))
    });
    let (file, cores) = SOURCE.as_ref().filter(|_| !has_batch_jobs())?;
    // Sandboxes that only imitate the file report 0, which would leave out this very thread.
    let runnable = field(file, 3).filter(|&count| count > 0)? as usize;
    Some(cores.saturating_sub(runnable.saturating_sub(own_threads)))
}

/// Whether `nice` processes are at work. They count as runnable, but want only what is left over.
fn has_batch_jobs() -> bool {
    const INTERVAL: Duration = Duration::from_secs(1);
    /// A tenth of a core, in the hundredths of a second that Linux counts.
    const TICKS_PER_SECOND: f64 = 10.0;
    static STAT: LazyLock<Option<File>> = LazyLock::new(|| File::open("/proc/stat").ok());
    static LAST: Mutex<Option<(Instant, u64, bool)>> = Mutex::new(None);

    let mut last = LAST.lock();
    if last.is_none_or(|(at, ..)| at.elapsed() >= INTERVAL) {
        let ticks = STAT.as_ref().and_then(|file| field(file, 2)).unwrap_or(0);
        let is_busy = last.is_some_and(|(at, before, _)| {
            ticks.saturating_sub(before) as f64 > TICKS_PER_SECOND * at.elapsed().as_secs_f64()
        });
        *last = Some((Instant::now(), ticks, is_busy));
    }
    last.is_some_and(|(.., is_busy)| is_busy)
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

    pub fn cores_if_unpinned() -> Option<usize> {
        // SAFETY: all zeroes is an empty set, and the call is given its size.
        let (allowed, online) = unsafe {
            let mut set: libc::cpu_set_t = std::mem::zeroed();
            libc::sched_getaffinity(0, size_of_val(&set), &raw mut set);
            let online = libc::sysconf(libc::_SC_NPROCESSORS_ONLN);
            (libc::CPU_COUNT(&set) as usize, online as usize)
        };
        (allowed == online).then_some(online)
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

    pub fn cores_if_unpinned() -> Option<usize> {
        None
    }

    pub fn read_from_start(_: &std::fs::File, _: &mut [u8]) -> Option<usize> {
        None
    }
}
