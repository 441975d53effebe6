//! A graph as it is run: ggml's own nodes, and stages of ours between them.
//!
//! Threads meet at a barrier after each step. A stage holds operations that do not depend on each
//! other, so that threads wait only where they must. Those of one chunk may: one thread runs them in
//! order.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use kernels::Op;

use super::graph::overlap;
use super::shares::Shares;
use crate::ffi::sys;

pub struct Stage {
    /// Operations of one chunk each. Together they are the stage's first chunk.
    chain: Vec<Box<dyn Op>>,
    /// Each with the number of chunks up to its end.
    ops: Vec<(Box<dyn Op>, usize)>,
    shares: Arc<Shares>,
    /// The number of its first chunk there.
    first: u32,
    has_failed: AtomicBool,
}

impl Stage {
    fn push(&mut self, op: Box<dyn Op>) {
        match op.chunks() {
            1 => self.chain.push(op),
            chunks => self.ops.push((op, self.shared_chunks() + chunks)),
        }
    }

    fn shared_chunks(&self) -> usize {
        self.ops.last().map_or(0, |(_, end)| *end)
    }

    fn chunks(&self) -> Range<u32> {
        self.first..self.first + (usize::from(!self.chain.is_empty()) + self.shared_chunks()) as u32
    }

    /// Each of `threads` calls this, and takes chunks until none are left.
    ///
    /// # Safety
    /// The graph's memory must be alive, and all earlier steps done.
    pub unsafe fn run(&self, thread: usize, threads: usize) {
        let first_shared = self.first + u32::from(!self.chain.is_empty());
        let work = || {
            for chunk in self.shares.deal(self.chunks(), thread, threads) {
                let Some(chunk) = chunk.checked_sub(first_shared).map(|it| it as usize) else {
                    // SAFETY: the chain is independent of the rest, and is taken once.
                    self.chain.iter().for_each(|op| unsafe { op.run(0) });
                    continue;
                };
                let index = self.ops.partition_point(|(_, end)| *end <= chunk);
                let start = index.checked_sub(1).map_or(0, |before| self.ops[before].1);
                // SAFETY: the operations of a stage are independent, and each chunk is taken once.
                unsafe { self.ops[index].0.run(chunk - start) };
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
    shares: Arc<Shares>,
    /// The end of the last stage's chunks.
    numbered: u32,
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
        let fits = |stage: &Stage| is_independent || (stage.ops.is_empty() && op.chunks() == 1);
        if !matches!(self.items.last(), Some(Item::Stage(stage)) if fits(stage)) {
            self.items.push(Item::Stage(Stage {
                chain: Vec::new(),
                ops: Vec::new(),
                shares: self.shares.clone(),
                first: self.numbered + 1,
                has_failed: AtomicBool::default(),
            }));
            self.reads.clear();
            self.writes.clear();
        }
        if let Some(Item::Stage(stage)) = self.items.last_mut() {
            stage.push(op);
            self.numbered = stage.chunks().end;
        }
        self.reads.extend(reads);
        self.writes.extend(writes);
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
