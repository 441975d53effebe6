//! Taps and steering: reads and changes rows of the blocks' outputs during a decode.
//!
//! llama.cpp's own control vector would hit every sequence of a batch, and cannot reach block 0.

use std::ops::Range;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::engine::EngineError;
use crate::engine::graph::{GraphNode, GraphWatcher};
use crate::engine::native::{Batch, Context, NativeError};

/// What is added to the hidden state, per block.
#[derive(Debug)]
pub struct Steering {
    deltas: Vec<(usize, Vec<f32>)>,
    pub whole_prompt: bool,
    /// Marks cached cells, which are only good under the same steering.
    pub(super) id: u64,
}

impl Steering {
    /// `None` when every delta is zero, so that such a turn is exactly a plain one.
    pub fn new(mut deltas: Vec<(usize, Vec<f32>)>, whole_prompt: bool) -> Option<Arc<Self>> {
        deltas.retain(|(_, delta)| delta.iter().any(|&value| value != 0.0));
        let mut digest = Sha256::new();
        for (block, delta) in &deltas {
            digest.update((*block as u64).to_le_bytes());
            delta.iter().for_each(|value| digest.update(value.to_le_bytes()));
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

/// For each block, how many nodes of the graph bear its output's name; 0 if none can be used.
#[derive(Debug, Clone)]
pub struct Blocks {
    occurrences: Vec<u32>,
    width: usize,
}

impl Blocks {
    /// Decodes a few tokens to see which outputs the architecture names. It also pages the
    /// weights in.
    pub fn probe(context: &mut Context) -> Result<Self, EngineError> {
        struct Probe {
            blocks: Blocks,
            rows: [usize; 2],
        }
        impl GraphWatcher for Probe {
            fn wants(&mut self, node: &GraphNode) -> bool {
                let rows = node.rows_of(self.blocks.width);
                if rows.is_some_and(|rows| self.rows.contains(&rows))
                    && let Some(count) = node.block_output().and_then(|block| self.blocks.occurrences.get_mut(block))
                {
                    *count += 1;
                }
                false
            }

            fn computed(&mut self, _: &mut GraphNode) -> bool {
                true
            }
        }

        let mut batch = Batch::default();
        batch.push(0, 0, 0, false);
        batch.push(0, 1, 0, true);
        let blocks = Self {
            occurrences: vec![0; context.model.layer_count()],
            width: context.model.hidden_size(),
        };
        let mut probe = Probe {
            blocks,
            rows: [1, 2],
        };
        context.decode(&batch, Some(&mut probe), &|| false)?;
        context.forget(0);
        Ok(probe.blocks)
    }

    pub fn is_hookable(&self, block: usize) -> bool {
        self.occurrences.get(block).is_some_and(|&count| count > 0)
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
    pub fn watcher<'a>(&'a mut self, blocks: &Blocks, batch: Option<&'a Batch>) -> Option<Watcher<'a>> {
        let steered = self.steered.iter().flat_map(|(_, steering)| &steering.deltas);
        let wanted = steered.map(|(block, _)| *block).chain(self.taps.iter().map(|tap| tap.block));
        let mut wanted = wanted.peekable();
        wanted.peek()?;
        let mut countdown = vec![0; blocks.occurrences.len()];
        wanted.for_each(|block| countdown[block] = blocks.occurrences[block]);
        Some(Watcher {
            work: self,
            batch,
            width: blocks.width,
            remaining: countdown.clone(),
            countdown,
            failure: None,
        })
    }
}

pub struct Watcher<'a> {
    work: &'a mut HiddenWork,
    batch: Option<&'a Batch>,
    width: usize,
    /// The last node of a block's name is its true output.
    countdown: Vec<u32>,
    remaining: Vec<u32>,
    failure: Option<NativeError>,
}

impl Watcher<'_> {
    pub fn finish(self) -> Result<(), NativeError> {
        match (self.failure, self.work.taps.iter().find(|tap| tap.values.is_empty())) {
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
            Some(batch) => batch.outputs.iter().take(row).filter(|&&output| output != 0).count(),
            None => row.min(present),
        };
        if place(usize::MAX) != present {
            return Err(NativeError(format!("layer {block} has an unexpected shape")));
        }

        for (rows, steering) in &self.work.steered {
            let rows = place(rows.start)..place(rows.end);
            for (_, delta) in steering.deltas.iter().filter(|(at, _)| *at == block && !rows.is_empty()) {
                let mut values = vec![0.0; rows.len() * width];
                node.read(rows.start * width, &mut values)?;
                (values.iter_mut().zip(delta.iter().cycle())).for_each(|(value, add)| *value += add);
                node.write(rows.start * width, &values)?;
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
        let block = node.block_output().filter(|_| node.rows_of(self.width).is_some());
        let Some(block) = block.filter(|&block| self.countdown.get(block) > Some(&0)) else {
            return false;
        };
        self.remaining[block] -= 1;
        let is_last = self.remaining[block] == 0;
        if is_last {
            // Media is decoded in several graphs.
            self.remaining[block] = self.countdown[block];
        }
        is_last
    }

    fn computed(&mut self, node: &mut GraphNode) -> bool {
        if let Some(Err(failure)) = node.block_output().map(|block| self.apply(node, block)) {
            self.failure = Some(failure);
        }
        true
    }
}
