//! A graph as it is run: ggml's own nodes, and stages of ours between them.
//!
//! Threads meet at a barrier after each step. A stage holds operations that do not depend on each
//! other, so that threads wait only where they must.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use kernels::Op;

use super::graph::overlap;
use crate::ffi::sys;

#[derive(Default)]
pub struct Stage {
    /// Each with the number of chunks up to its end.
    ops: Vec<(Box<dyn Op>, usize)>,
    next_chunk: AtomicUsize,
    has_failed: AtomicBool,
}

impl Stage {
    /// Each of `threads` calls this, and takes chunks until none are left.
    ///
    /// # Safety
    /// The graph's memory must be alive, and all earlier steps done.
    pub unsafe fn run(&self, thread: usize, threads: usize) {
        let work = || {
            let (mut chunk, mut start) = (thread, 0);
            for (op, end) in &self.ops {
                while chunk < *end {
                    // SAFETY: the operations of a stage are independent, and each chunk is taken once.
                    unsafe { op.run(chunk - start) };
                    chunk = threads + self.next_chunk.fetch_add(1, Ordering::Relaxed);
                }
                start = *end;
            }
        };
        if engine::catch_panic(work).is_err() {
            self.has_failed.store(true, Ordering::Relaxed);
        }
    }
}

/// `step` of the shim. One of the two is null.
#[repr(C)]
pub struct Step {
    node: *const sys::ggml_tensor,
    stage: *const Stage,
}

enum Item {
    Node(*const sys::ggml_tensor),
    Stage(Stage),
}

#[derive(Default)]
pub struct Schedule {
    items: Vec<Item>,
    /// What the last stage reads and writes.
    reads: Vec<Range<usize>>,
    writes: Vec<Range<usize>>,
    /// What the steps point to besides the graph.
    kept: Vec<Box<dyn std::any::Any>>,
    steps: Vec<Step>,
}

impl Schedule {
    pub fn push_node(&mut self, node: *const sys::ggml_tensor) {
        self.items.push(Item::Node(node));
    }

    pub fn push_op(&mut self, op: Box<dyn Op>) {
        let (reads, writes) = (op.reads(), op.writes());
        let clash = |ours: &[Range<usize>], theirs: &[Range<usize>]| {
            ours.iter().any(|a| theirs.iter().any(|b| overlap(a, b)))
        };
        let is_independent = !clash(&reads, &self.writes)
            && !clash(&writes, &self.writes)
            && !clash(&writes, &self.reads);
        if let Some(Item::Stage(stage)) = self.items.last_mut().filter(|_| is_independent) {
            let end = stage.ops.last().map_or(0, |(_, end)| *end) + op.chunks();
            stage.ops.push((op, end));
            self.reads.extend(reads);
            self.writes.extend(writes);
        } else {
            let end = op.chunks();
            self.items.push(Item::Stage(Stage {
                ops: vec![(op, end)],
                ..Stage::default()
            }));
            (self.reads, self.writes) = (reads, writes);
        }
    }

    /// Gives an address that is good for as long as the schedule lives.
    pub fn keep<T: 'static>(&mut self, value: T) -> *mut T {
        self.kept.push(Box::new(value));
        let last = self.kept.last_mut().and_then(|it| it.downcast_mut());
        last.expect("it was just pushed")
    }

    /// Nothing may be pushed after this.
    pub fn steps(&mut self) -> &[Step] {
        let step = |item: &Item| match item {
            Item::Node(node) => Step {
                node: *node,
                stage: std::ptr::null(),
            },
            Item::Stage(stage) => Step {
                node: std::ptr::null(),
                stage,
            },
        };
        self.steps = self.items.iter().map(step).collect();
        &self.steps
    }

    pub fn has_failed(&self) -> bool {
        (self.items.iter())
            .any(|item| matches!(item, Item::Stage(it) if it.has_failed.load(Ordering::Relaxed)))
    }
}
