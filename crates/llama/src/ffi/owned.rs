//! An object of llama.cpp that has a function to free it.

use std::ptr::NonNull;

use engine::NativeError;

use super::{guarded, with_logged_cause};

pub struct Owned<T>(NonNull<T>, unsafe extern "C" fn(*mut T));

impl<T> Owned<T> {
    pub fn new(
        make: impl FnOnce() -> Result<*mut T, NativeError>,
        free: unsafe extern "C" fn(*mut T),
    ) -> Result<Self, NativeError> {
        with_logged_cause(|| make().map(NonNull::new)).map(|raw| Self(raw, free))
    }

    pub fn as_ptr(&self) -> *mut T {
        self.0.as_ptr()
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        let free = self.1;
        // SAFETY: this is the only owner.
        let _ = unsafe { guarded!(free(self.as_ptr())) };
    }
}
