//! How much of the host's memory is left, and advice to the kernel about pages.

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

/// Gives the pages of a buffer that holds only zeros back to the kernel, until they are written.
///
/// # Safety
/// The range must be private anonymous memory that holds only zeros, or nothing of value.
pub(super) unsafe fn release_pages(start: *mut u8, length: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: the caller vouches for the range.
    unsafe {
        advise(start, length, libc::MADV_DONTNEED);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (start, length);
}

/// Asks for huge pages, which Linux 6.1 and later grant if it has them. The contents stay.
///
/// # Safety
/// The range must be mapped.
pub(super) unsafe fn collapse_pages(start: *mut u8, length: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: the caller vouches for the range.
    unsafe {
        const MADV_COLLAPSE: std::ffi::c_int = 25;
        advise(start, length, MADV_COLLAPSE);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (start, length);
}

/// Applies the advice to the whole pages of a range.
#[cfg(target_os = "linux")]
unsafe fn advise(start: *mut u8, length: usize, advice: std::ffi::c_int) {
    // SAFETY: the caller vouches for the range, and only pages inside it are named.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let skipped = start.align_offset(page);
        let whole_pages = length.saturating_sub(skipped) / page * page;
        libc::madvise(start.wrapping_add(skipped).cast(), whole_pages, advice);
    }
}
