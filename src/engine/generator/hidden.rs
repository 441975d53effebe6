//! Taps and steering: reads and changes rows of the blocks' outputs during a decode.
//!
//! llama.cpp's own control vector would hit every sequence of a batch, and cannot reach block 0.

use std::ops::Range;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::engine::EngineError;
pub use crate::engine::blocks::Blocks;
use crate::engine::blocks::Selection;
use crate::engine::graph::{GraphNode, GraphWatcher};
use crate::engine::native::{Batch, Context, NativeError, WeightBuffers};

/// What is added to the hidden state, per block.
#[derive(Debug)]
pub struct Steering {
    deltas: Vec<(usize, Vec<f32>)>,
    pub whole_prompt: bool,
    /// Marks cached cells, which are only good under the same steering.
    pub(super) id: u64,
}

impl Steering {
    /// Equal for steering that has the same effect.
    pub(crate) fn id(&self) -> (u64, bool) {
        (self.id, self.whole_prompt)
    }

    /// `None` when every delta is zero, so that such a turn is exactly a plain one.
    pub fn new(mut deltas: Vec<(usize, Vec<f32>)>, whole_prompt: bool) -> Option<Arc<Self>> {
        deltas.retain(|(_, delta)| delta.iter().any(|&value| value != 0.0));
        let mut digest = Sha256::new();
        for (block, delta) in &deltas {
            digest.update((*block as u64).to_le_bytes());
            delta
                .iter()
                .for_each(|value| digest.update(value.to_le_bytes()));
        }
        let id = u64::from_le_bytes(*digest.finalize().first_chunk()?);
        (!deltas.is_empty()).then(|| {
            Arc::new(Self {
                deltas,
                whole_prompt,
                id,
            })
        })
    }
}

#[derive(Debug, Clone)]
pub struct TapPlan {
    pub blocks: Vec<usize>,
    /// 0 taps the input only.
    pub every: usize,
}

impl Blocks {
    /// Decodes a few tokens to see which outputs the architecture names. It also pages the
    /// weights in.
    pub fn probe(context: &mut Context) -> Result<Self, EngineError> {
        struct Probe(Blocks, WeightBuffers);
        impl GraphWatcher for Probe {
            fn wants(&mut self, node: &GraphNode) -> bool {
                self.0.note(node, 2);
                self.1.note(node);
                false
            }

            fn computed(&mut self, _: &mut GraphNode) -> bool {
                true
            }
        }

        let mut batch = Batch::default();
        batch.push(0, 0, 0, false);
        batch.push(0, 1, 0, true);
        let mut probe = Probe(Self::of(&context.model), WeightBuffers::default());
        context.decode(&batch, Some(&mut probe), &|| false)?;
        context.release_cache_pages();
        context.forget(0);
        // SAFETY: the context is borrowed, and holds its model.
        unsafe { probe.1.move_to_huge_pages() };
        Ok(probe.0)
    }
}

pub struct Tap {
    pub row: usize,
    pub block: usize,
    pub values: Vec<f32>,
}

/// The work on hidden states for one decode.
#[derive(Default)]
pub struct HiddenWork {
    pub steered: Vec<(Range<usize>, Arc<Steering>)>,
    pub taps: Vec<Tap>,
}

impl HiddenWork {
    /// `None` when there is nothing to do. Without a `batch`, every row of any size is meant.
    pub fn watcher<'a>(
        &'a mut self,
        blocks: &Blocks,
        batch: Option<&'a Batch>,
    ) -> Option<Watcher<'a>> {
        if self.steered.is_empty() && self.taps.is_empty() {
            return None;
        }
        let steered = self
            .steered
            .iter()
            .flat_map(|(_, steering)| &steering.deltas);
        let wanted = steered
            .map(|(block, _)| *block)
            .chain(self.taps.iter().map(|tap| tap.block));
        Some(Watcher {
            selection: blocks.select(wanted),
            work: self,
            batch,
            width: blocks.width,
            failure: None,
        })
    }
}

pub struct Watcher<'a> {
    work: &'a mut HiddenWork,
    batch: Option<&'a Batch>,
    width: usize,
    selection: Selection,
    failure: Option<NativeError>,
}

impl Watcher<'_> {
    pub fn finish(self) -> Result<(), NativeError> {
        match (
            self.failure,
            self.work.taps.iter().find(|tap| tap.values.is_empty()),
        ) {
            (Some(failure), _) => Err(failure),
            (None, Some(tap)) => Err(NativeError(format!("layer {} was not computed", tap.block))),
            (None, None) => Ok(()),
        }
    }

    fn apply(&mut self, node: &mut GraphNode, block: usize) -> Result<(), NativeError> {
        let width = self.width;
        let present = node.rows_of(width).unwrap_or(0);
        // The last block computes only the rows whose logits are wanted.
        let batch = self.batch.filter(|batch| batch.row_count() != present);
        let place = |row: usize| match batch {
            Some(batch) => batch
                .outputs
                .iter()
                .take(row)
                .filter(|&&output| output != 0)
                .count(),
            None => row.min(present),
        };
        if place(usize::MAX) != present {
            return Err(NativeError(format!(
                "layer {block} has an unexpected shape"
            )));
        }

        for (rows, steering) in &self.work.steered {
            let rows = place(rows.start)..place(rows.end);
            for (_, delta) in steering
                .deltas
                .iter()
                .filter(|(at, _)| *at == block && !rows.is_empty())
            {
                node.add_to_rows(rows.clone(), delta)?;
            }
        }
        for tap in self.work.taps.iter_mut().filter(|tap| tap.block == block) {
            tap.values.resize(width, 0.0);
            node.read(place(tap.row) * width, &mut tap.values)?;
        }
        Ok(())
    }
}

impl GraphWatcher for Watcher<'_> {
    fn wants(&mut self, node: &GraphNode) -> bool {
        self.selection.reached(node).is_some()
    }

    fn computed(&mut self, node: &mut GraphNode) -> bool {
        if let Some(Err(failure)) = node.block_output().map(|block| self.apply(node, block)) {
            self.failure = Some(failure);
        }
        true
    }
}
