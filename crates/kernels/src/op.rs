//! What the threads of a graph are given.

use std::ops::Range;

use crate::simd::{Isa, Kernel};

/// Work in chunks that may run in any order, on any threads.
pub trait Op: Sync {
    fn chunks(&self) -> usize;

    /// The addresses that it reads, apart from weights.
    fn reads(&self) -> Vec<Range<usize>>;

    fn writes(&self) -> Vec<Range<usize>>;

    /// # Safety
    /// The memory that the operation was made from must be alive. Nobody else may write what it
    /// reads or use what it writes, and no chunk may run twice at once.
    unsafe fn run(&self, chunk: usize);
}

/// What a [`Kernel`] adds to be an [`Op`].
pub(crate) trait Work: Kernel + Sync + Sized + 'static {
    fn chunks(&self) -> usize;
    fn reads(&self) -> Vec<Range<usize>>;
    fn writes(&self) -> Vec<Range<usize>>;

    fn on(self, isa: Isa) -> Box<dyn Op> {
        Box::new((isa, self))
    }
}

impl<W: Work> Op for (Isa, W) {
    fn chunks(&self) -> usize {
        self.1.chunks()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        self.1.reads()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        self.1.writes()
    }

    unsafe fn run(&self, chunk: usize) {
        assert!(chunk < self.1.chunks());
        // SAFETY: the caller vouches for the memory.
        unsafe { self.0.run(&self.1, chunk) }
    }
}
