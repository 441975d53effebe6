//! How much of the host's memory is left.

/// Bytes that can be used before the kernel or the container kills the process, where known.
pub fn available_memory() -> Option<u64> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let field = |text: &str, name: &str| -> Option<u64> {
        let rest = text.lines().find_map(|line| line.strip_prefix(name))?;
        rest.split_whitespace().next()?.parse().ok()
    };
    let Some(machine) = read("/proc/meminfo") else {
        return physical_memory();
    };
    let machine = field(&machine, "MemAvailable:")? * 1024;

    // The page cache counts as used in a cgroup, but is given back on demand.
    let groups = [
        ("memory.max", "memory.stat", "anon "),
        (
            "memory/memory.limit_in_bytes",
            "memory/memory.stat",
            "total_rss ",
        ),
    ];
    let container = groups.into_iter().find_map(|(limit, stats, used)| {
        let limit = field(&read(&format!("/sys/fs/cgroup/{limit}"))?, "")?;
        let used = field(&read(&format!("/sys/fs/cgroup/{stats}"))?, used)?;
        Some(limit.saturating_sub(used))
    });
    Some(container.map_or(machine, |container| container.min(machine)))
}

fn physical_memory() -> Option<u64> {
    let cpu =
        // SAFETY: the call has no preconditions.
        unsafe { crate::sys::ggml_backend_dev_by_type(crate::sys::GGML_BACKEND_DEVICE_TYPE_CPU) };
    (!cpu.is_null()).then(|| crate::Device(cpu).memory().0 as u64)
}
