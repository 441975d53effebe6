//! Finds the output of each of a model's blocks among the nodes of its graph.

use engine::EngineError;

use super::context::Context;
use super::weights::Model;
use crate::ffi::{Batch, GraphNode, GraphWatcher};

/// These end each block with a layer norm, and llama.cpp gives its result no name.
const POST_NORM_ARCHITECTURES: [&str; 5] = [
    "bert",
    "jina-bert-v2",
    "jina-bert-v3",
    "nomic-bert",
    "nomic-bert-moe",
];

#[derive(Debug, Clone)]
pub struct Blocks {
    /// For each block, how many nodes look like its output. The last of them is.
    occurrences: Vec<u32>,
    is_post_norm: bool,
    pub width: usize,
}

impl Blocks {
    /// Knows no output until it has been shown a graph through [`Self::note`].
    pub fn of(model: &Model) -> Self {
        Self {
            occurrences: vec![0; model.layer_count()],
            is_post_norm: POST_NORM_ARCHITECTURES.contains(&model.architecture().as_str()),
            width: model.hidden_size(),
        }
    }

    /// Decodes a few tokens to see which outputs the architecture names. It also pages the
    /// weights in.
    pub fn probe(context: &mut Context) -> Result<Self, EngineError> {
        struct Probe(Blocks);
        impl GraphWatcher for Probe {
            fn wants(&mut self, node: &GraphNode) -> bool {
                self.0.note(node, 2);
                false
            }

            fn computed(&mut self, _: &mut GraphNode) -> bool {
                true
            }
        }

        let mut batch = Batch::default();
        batch.push(0, 0, 0, false);
        batch.push(0, 1, 0, true);
        let mut probe = Probe(Self::of(&context.model));
        context.warm_up(&batch, &mut probe)?;
        Ok(probe.0)
    }

    fn block_of(&self, node: &GraphNode) -> Option<usize> {
        let block = if self.is_post_norm {
            let scaled = node.source(0)?;
            let digits = scaled.name().strip_prefix(b"norm_w-")?;
            str::from_utf8(digits).ok()?.parse().ok()?
        } else {
            node.block_output()?
        };
        node.rows_of(self.width).map(|_| block)
    }

    /// Takes in a node of the graph of a batch of `rows` tokens.
    pub fn note(&mut self, node: &GraphNode, rows: usize) {
        // More rows than tokens are parallel residual streams, none of which is the state.
        if node.rows_of(self.width).is_some_and(|found| found <= rows)
            && let Some(block) = self.block_of(node)
            && let Some(count) = self.occurrences.get_mut(block)
        {
            *count += 1;
        }
    }

    pub fn is_hookable(&self, block: usize) -> bool {
        self.occurrences.get(block).is_some_and(|&count| count > 0)
    }

    pub fn hookable(&self) -> impl Iterator<Item = usize> {
        (0..self.occurrences.len()).filter(|&block| self.is_hookable(block))
    }

    /// The block that `layer` names, if taps and steering reach it.
    pub fn hookable_layer(&self, model: &Model, layer: i32) -> Result<usize, EngineError> {
        let block = model.resolve_layer(layer)?;
        if self.is_hookable(block) {
            Ok(block)
        } else {
            Err(EngineError::Unsupported(format!(
                "llama.cpp does not expose the output of layer {layer} of the {} architecture, \
             so a tap or steering there would do nothing",
                model.architecture()
            )))
        }
    }

    pub fn select(&self, blocks: impl IntoIterator<Item = usize>) -> Selection {
        let mut remaining = vec![0; self.occurrences.len()];
        for block in blocks {
            remaining[block] = self.occurrences[block];
        }
        Selection {
            blocks: self.clone(),
            remaining,
        }
    }
}

/// Picks out the outputs of some blocks. It must be shown every node, once and in order.
pub struct Selection {
    blocks: Blocks,
    remaining: Vec<u32>,
}

impl Selection {
    /// The selected block whose output this node is.
    pub fn reached(&mut self, node: &GraphNode) -> Option<usize> {
        let block = self.blocks.block_of(node)?;
        let remaining = self.remaining.get_mut(block).filter(|count| **count > 0)?;
        *remaining -= 1;
        (*remaining == 0).then(|| {
            // Media is decoded in several graphs.
            *remaining = self.blocks.occurrences[block];
            block
        })
    }
}
