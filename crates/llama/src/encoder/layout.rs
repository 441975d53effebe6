//! What an encoder's graph offers.

use engine::EngineError;

use crate::ffi::{Batch, GraphNode, GraphWatcher};
use crate::model::{Blocks, Context};

pub const POOLED: &[u8] = b"result_embd_pooled";

/// What the model's graph looks like.
pub struct Layout {
    pub blocks: Blocks,
    pub embedding_size: usize,
    /// How many nodes are named as the pooled result. A projection after pooling is a second.
    pub pooled_nodes: usize,
    pub has_classifier: bool,
}

impl Layout {
    /// Decodes one token, which also pages the weights in.
    pub fn probe(context: &mut Context) -> Result<Self, EngineError> {
        let mut layout = Self {
            blocks: Blocks::of(&context.model),
            embedding_size: 0,
            pooled_nodes: 0,
            has_classifier: false,
        };
        let mut batch = Batch::default();
        batch.push(0, 0, 0, true);
        let _lease = context.model.lease_cores();
        context.decode(&batch, Some(&mut layout), &|| false)?;
        context.forget(0);
        Ok(layout)
    }
}

impl GraphWatcher for Layout {
    fn wants(&mut self, node: &GraphNode) -> bool {
        self.blocks.note(node, 1);
        if node.name() == POOLED {
            self.pooled_nodes += 1;
            self.embedding_size = node.size(0);
        }
        self.has_classifier |= (node.source(0)).is_some_and(|it| it.name().starts_with(b"cls."));
        false
    }

    fn computed(&mut self, _: &mut GraphNode) -> bool {
        true
    }
}
