//! How much of the host's memory is left.

use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use crate::ffi::Device;
use crate::os::{self, pages};

/// A damaged file can hang its load, which must not stop all later ones.
const MAX_WAIT_FOR_OTHER_LOADS: Duration = Duration::from_secs(120);

static PROMISES: Mutex<Vec<Weak<Range<usize>>>> = Mutex::new(Vec::new());

/// Held from planning to allocating, so that two engines do not count on the same free memory.
/// Fitting needs it too, since it swaps llama.cpp's global logger.
pub fn allocate_alone() -> Option<MutexGuard<'static, ()>> {
    static ALLOCATING: Mutex<()> = Mutex::new(());
    ALLOCATING.try_lock_for(MAX_WAIT_FOR_OTHER_LOADS)
}

/// Memory whose pages were given back, and which its owner will fill again.
pub struct Promise {
    _addresses: Arc<Range<usize>>,
}

impl Promise {
    pub fn new(addresses: Range<usize>) -> Self {
        let addresses = Arc::new(addresses);
        let mut promises = PROMISES.lock();
        promises.retain(|promise| promise.strong_count() > 0);
        promises.push(Arc::downgrade(&addresses));
        Self {
            _addresses: addresses,
        }
    }
}

/// The part of [`available_memory`] that the caches of this process's engines will take.
pub fn promised_memory() -> u64 {
    let promises: Vec<_> = PROMISES.lock().iter().filter_map(Weak::upgrade).collect();
    promises
        .iter()
        .map(|addresses| pages::absent_bytes(addresses) as u64)
        .sum()
}

/// Bytes that can be used before the kernel or the container kills the process, where known.
pub fn available_memory() -> Option<u64> {
    os::available_memory().or_else(|| Some(Device::cpu()?.memory().0 as u64))
}
