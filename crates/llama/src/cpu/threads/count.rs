//! How many threads a setting means.

/// Physical cores, within the affinity mask and the container's quota.
pub fn default_threads() -> usize {
    let allowed = std::thread::available_parallelism().map_or(1, usize::from);
    num_cpus::get_physical().min(allowed)
}

/// `setting`, unless it is absent or 0.
pub fn threads_or(setting: Option<u32>, automatic: usize) -> usize {
    (setting.filter(|&count| count > 0)).map_or(automatic, |count| count as usize)
}
