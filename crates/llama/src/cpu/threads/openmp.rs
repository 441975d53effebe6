//! Answers the OpenMP calls of ggml's CPU back end, which `cmake/cpu_hooks.c` forwards.
//!
//! libgomp spins for milliseconds at each barrier, also against a thread that needs the same core,
//! and only an environment variable that is read at load could stop it.

use std::ffi::{c_int, c_uint, c_void};
use std::path::Path;

use parking_lot::Mutex;

use super::count::{default_threads, threads_or};
use super::pool::{Pool, Task, with_team};
use super::throttle;
use crate::os::linking;

#[repr(C)]
struct Hooks {
    parallel:
        unsafe extern "C-unwind" fn(unsafe extern "C-unwind" fn(*mut c_void), *mut c_void, c_uint),
    barrier: extern "C" fn(),
    thread_index: extern "C" fn() -> c_int,
    thread_count: extern "C" fn() -> c_int,
}

static HOOKS: Hooks = Hooks {
    parallel,
    barrier,
    thread_index,
    thread_count,
};

/// Takes over the threads of a CPU back end that has run no graph yet. False if it has no hooks.
pub fn hook_into(library: &Path) -> bool {
    type SetHooks = unsafe extern "C" fn(&'static Hooks);
    let Some(function) = linking::function_in(library, c"llama_plugin_set_thread_hooks") else {
        return false;
    };
    // SAFETY: this is its signature in `cmake/cpu_hooks.c`.
    unsafe { std::mem::transmute::<*mut c_void, SetHooks>(function.as_ptr())(&HOOKS) };
    true
}

/// One engine computes at a time, so one pool serves them all.
static IDLE_POOL: Mutex<Option<Pool>> = Mutex::new(None);

/// A failed assert unwinds through this, which drops the pool.
unsafe extern "C-unwind" fn parallel(
    function: unsafe extern "C-unwind" fn(*mut c_void),
    data: *mut c_void,
    threads: c_uint,
) {
    // 0 leaves the choice to the runtime. Weights are converted for AMX so.
    let wanted = threads_or(Some(threads), default_threads());
    let idle = IDLE_POOL.lock().take();
    let mut pool =
        (idle.filter(|pool| pool.capacity >= wanted)).unwrap_or_else(|| Pool::new(wanted));
    let threads = throttle::start_graph(&pool.team, wanted);
    // SAFETY: ggml wrote the function for a parallel region.
    unsafe { pool.run(threads, Task { function, data }) };
    *IDLE_POOL.lock() = Some(pool);
}

extern "C" fn barrier() {
    with_team(|team, member| team.barrier.wait(member));
}

extern "C" fn thread_index() -> c_int {
    with_team(|_, member| member.index).unwrap_or(0) as c_int
}

extern "C" fn thread_count() -> c_int {
    with_team(|team, _| team.barrier.size()).unwrap_or(1) as c_int
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

    use super::*;

    unsafe extern "C-unwind" fn note_count(data: *mut c_void) {
        // SAFETY: the test passes a counter that outlives the region.
        unsafe { &*data.cast::<AtomicI32>() }.store(thread_count(), SeqCst);
    }

    #[test]
    fn a_region_that_names_no_count_gets_all_cores() {
        let count = AtomicI32::new(0);
        throttle::expect_rows(usize::MAX);
        // SAFETY: the region only counts.
        unsafe { parallel(note_count, (&raw const count).cast_mut().cast(), 0) };
        assert_eq!(count.into_inner() as usize, default_threads());
    }
}
