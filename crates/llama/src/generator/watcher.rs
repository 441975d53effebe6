//! Taps and steering: reads and changes rows of the blocks' outputs during a decode.
//!
//! llama.cpp's own control vector would hit every sequence of a batch, and cannot reach block 0.

use engine::{HiddenWork, NativeError};

use crate::ffi::{Batch, GraphNode, GraphWatcher};
use crate::model::{Blocks, Selection};

pub struct Watcher<'a> {
    work: &'a mut HiddenWork,
    batch: Option<&'a Batch>,
    width: usize,
    selection: Selection,
    failure: Option<NativeError>,
}

impl<'a> Watcher<'a> {
    /// `None` when there is nothing to do. Without a `batch`, every row of any size is meant.
    pub fn new(
        work: &'a mut HiddenWork,
        blocks: &Blocks,
        batch: Option<&'a Batch>,
    ) -> Option<Self> {
        if work.steered.is_empty() && work.taps.is_empty() {
            return None;
        }
        let deltas = work
            .steered
            .iter()
            .flat_map(|(_, steering)| steering.deltas());
        let tapped = work.taps.iter().map(|tap| tap.block);
        Some(Self {
            selection: blocks.select(deltas.map(|(block, _)| *block).chain(tapped)),
            work,
            batch,
            width: blocks.width,
            failure: None,
        })
    }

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
                .deltas()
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
