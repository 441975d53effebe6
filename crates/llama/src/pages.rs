//! Advice to the kernel about pages of memory.

/// Gives pages back to the kernel. They come back as zeros, or from the file that they map.
///
/// # Safety
/// The range must hold only zeros, an unchanged file, or nothing of value.
pub unsafe fn release(start: *mut u8, length: usize) {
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
pub unsafe fn collapse(start: *mut u8, length: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: the caller vouches for the range.
    unsafe {
        const MADV_COLLAPSE: std::ffi::c_int = 25;
        advise(start, length, MADV_COLLAPSE);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (start, length);
}

/// Asks that memory which is still untouched gets huge pages.
///
/// # Safety
/// The range must be mapped.
pub unsafe fn prefer_huge(start: *mut u8, length: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: the caller vouches for the range.
    unsafe {
        advise(start, length, libc::MADV_HUGEPAGE);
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
