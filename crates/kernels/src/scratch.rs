//! Memory for what one operation hands to the next.

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line(#[allow(dead_code)] [u8; 64]);

/// Hands out the same memory again and again. It only ever holds plain numbers.
#[derive(Default)]
pub struct Scratch {
    /// The last is the largest. Operations that were made earlier still point into the others.
    buffers: Vec<Vec<Line>>,
}

impl Scratch {
    pub(crate) fn get<T>(&mut self, count: usize) -> *mut T {
        let lines = (count * size_of::<T>()).div_ceil(size_of::<Line>());
        if self.buffers.last().is_none_or(|last| last.len() < lines) {
            self.buffers.push(vec![Line([0; 64]); lines]);
        }
        let last = self.buffers.len() - 1;
        self.buffers[last].as_mut_ptr().cast()
    }

    /// To be called when no operation that was made with it will run any more.
    pub fn shrink(&mut self) {
        self.buffers.drain(..self.buffers.len().saturating_sub(1));
    }
}

/// `count` floats of this thread's own, until it asks again.
pub(crate) fn of_this_thread(count: usize) -> *mut f32 {
    thread_local!(static OWN: std::cell::RefCell<Scratch> = Default::default());
    OWN.with_borrow_mut(|own| {
        let floats = own.get(count);
        own.shrink();
        floats
    })
}
