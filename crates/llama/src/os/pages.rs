//! Advice to the kernel about pages of memory, and questions to it.

use std::ops::Range;

/// How much of a range is not resident, where the kernel tells.
pub fn absent_bytes(addresses: &Range<usize>) -> usize {
    #[cfg(target_os = "linux")]
    // SAFETY: the call reads no memory, and writes one byte for each page.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let start = addresses.start.next_multiple_of(page);
        let mut states = vec![0; addresses.end.saturating_sub(start) / page];
        if libc::mincore(
            std::ptr::without_provenance_mut(start),
            states.len() * page,
            states.as_mut_ptr(),
        ) == 0
        {
            return states.iter().filter(|&&state| state & 1 == 0).count() * page;
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = addresses;
    0
}

/// Gives the heap's free pages back to the kernel. glibc keeps those between live blocks for good.
pub fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}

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
