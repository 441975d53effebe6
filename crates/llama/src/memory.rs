//! How much of the host's memory is left.

use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use crate::{cgroup, pages};

/// A damaged file can hang its load, which must not stop all later ones.
const MAX_WAIT_FOR_OTHER_LOADS: Duration = Duration::from_secs(120);

static PROMISES: Mutex<Vec<Weak<Range<usize>>>> = Mutex::new(Vec::new());

/// Held from planning to allocating, so that two engines do not count on the same free memory.
/// Fitting needs it too, since it swaps llama.cpp's global logger.
pub(crate) fn allocate_alone() -> Option<MutexGuard<'static, ()>> {
    static ALLOCATING: Mutex<()> = Mutex::new(());
    ALLOCATING.try_lock_for(MAX_WAIT_FOR_OTHER_LOADS)
}

/// Memory whose pages were given back, and which its owner will fill again.
pub(crate) struct Promise {
    _addresses: Arc<Range<usize>>,
}

impl Promise {
    pub fn new(start: *mut u8, length: usize) -> Self {
        let addresses = Arc::new(start.addr()..start.addr() + length);
        let mut promises = PROMISES.lock();
        promises.retain(|promise| promise.strong_count() > 0);
        promises.push(Arc::downgrade(&addresses));
        Self {
            _addresses: addresses,
        }
    }
}

/// The part of [`available_memory`] that the caches of this process's engines will take.
pub(crate) fn promised_memory() -> u64 {
    let promises: Vec<_> = PROMISES.lock().iter().filter_map(Weak::upgrade).collect();
    promises
        .iter()
        .map(|addresses| pages::absent_bytes(addresses) as u64)
        .sum()
}

/// Bytes that can be used before the kernel or the container kills the process, where known.
pub fn available_memory() -> Option<u64> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let Some(machine) = read("/proc/meminfo") else {
        return physical_memory();
    };
    let machine = cgroup::field(&machine, "MemAvailable:")? * 1024;
    let container = cgroup::spare_memory(read);
    Some(container.map_or(machine, |container| container.min(machine)))
}

fn physical_memory() -> Option<u64> {
    let cpu =
        // SAFETY: the call has no preconditions.
        unsafe { crate::sys::ggml_backend_dev_by_type(crate::sys::GGML_BACKEND_DEVICE_TYPE_CPU) };
    (!cpu.is_null()).then(|| crate::Device(cpu).memory().0 as u64)
}
