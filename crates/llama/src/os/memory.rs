//! How much memory Linux has left for this process.

use super::cgroup;

/// Bytes that can be used before the kernel or the container kills the process.
pub fn available_memory() -> Option<u64> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let machine = cgroup::field(&read("/proc/meminfo")?, "MemAvailable:")? * 1024;
    let container = cgroup::spare_memory(read);
    Some(container.map_or(machine, |container| container.min(machine)))
}
