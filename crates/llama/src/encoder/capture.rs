//! Copies hidden states out of the graph during one decode.

use std::cell::Cell;
use std::ops::Range;

use engine::NativeError;
use engine::encoding::{Source, States};
use ndarray::Array2;

use super::layout::{Layout, POOLED};
use crate::ffi::{GraphNode, GraphWatcher};
use crate::model::Selection;

const TOKEN_TYPES: &[u8] = b"token_types.weight";

/// The states of all tokens, if the pooled node picks from them and does not hold them itself.
pub fn unpooled(pooled: &GraphNode) -> Option<GraphNode> {
    pooled.source(0).filter(|_| pooled.picks_rows())
}

/// The table of segment embeddings, if this node adds from it and it has a second row.
fn added_token_types(node: &GraphNode) -> Option<GraphNode> {
    let table = node.source(1)?.source(0)?;
    let is_table = table.name() == TOKEN_TYPES && table.size(1) > 1;
    (is_table && node.is_sum()).then_some(table)
}

enum Stop {
    Read(Source),
    MarkSegments(GraphNode),
}

pub struct Capture<'a> {
    layout: &'a Layout,
    sources: &'a [Source],
    rows: usize,
    second_segments: &'a [Range<usize>],
    selection: Selection,
    pooled_nodes: usize,
    /// Why the graph was paused.
    stop: Option<Stop>,
    states: States,
    /// Set once every source has been read.
    complete: &'a Cell<bool>,
    failure: Option<NativeError>,
}

impl<'a> Capture<'a> {
    pub fn new(
        layout: &'a Layout,
        sources: &'a [Source],
        rows: usize,
        second_segments: &'a [Range<usize>],
        complete: &'a Cell<bool>,
    ) -> Self {
        let blocks = sources.iter().filter_map(|source| match source {
            Source::Block(block) => Some(*block),
            _ => None,
        });
        Self {
            layout,
            sources,
            rows,
            second_segments,
            selection: layout.blocks.select(blocks),
            pooled_nodes: 0,
            stop: None,
            states: Vec::new(),
            complete,
            failure: None,
        }
    }

    pub fn finish(self) -> Result<States, NativeError> {
        self.failure.map_or(Ok(self.states), Err)
    }

    fn read(&mut self, source: Source, node: &GraphNode) -> Result<(), NativeError> {
        let (unpooled, width) = match source {
            Source::Block(_) => (None, self.layout.blocks.width),
            _ => (unpooled(node), self.layout.embedding_size),
        };
        let states = matrix(unpooled.as_ref().unwrap_or(node), self.rows, width)?;
        self.states.push((source, states));
        self.complete.set(self.states.len() == self.sources.len());
        Ok(())
    }

    /// llama.cpp gives every token the first segment's embedding. A cross-encoder was trained
    /// with the second one on the document, so this swaps it in.
    fn mark_segments(&self, node: &mut GraphNode, table: &GraphNode) -> Result<(), NativeError> {
        let width = self.layout.blocks.width;
        let types = matrix(table, table.size(1), width)?;
        let change = (&types.row(1) - &types.row(0)).to_vec();
        (self.second_segments.iter()).try_for_each(|rows| node.add_to_rows(rows.clone(), &change))
    }
}

fn matrix(node: &GraphNode, rows: usize, width: usize) -> Result<Array2<f32>, NativeError> {
    let mut matrix = Array2::zeros((rows, width));
    match matrix.as_slice_mut() {
        Some(values) if node.rows_of(width) == Some(rows) => node.read(0, values)?,
        _ => {
            let name = String::from_utf8_lossy(node.name());
            return Err(NativeError(format!("{name} has an unexpected shape")));
        }
    }
    Ok(matrix)
}

impl GraphWatcher for Capture<'_> {
    fn wants(&mut self, node: &GraphNode) -> bool {
        self.stop = if node.name() == POOLED && self.sources.contains(&Source::Embedding) {
            self.pooled_nodes += 1;
            (self.pooled_nodes == self.layout.pooled_nodes).then_some(Stop::Read(Source::Embedding))
        } else if let Some(block) = self.selection.reached(node) {
            Some(Stop::Read(Source::Block(block)))
        } else if !self.second_segments.is_empty() {
            added_token_types(node).map(Stop::MarkSegments)
        } else {
            None
        };
        self.stop.is_some()
    }

    fn computed(&mut self, node: &mut GraphNode) -> bool {
        let outcome = match self.stop.take() {
            Some(Stop::Read(source)) => self.read(source, node),
            Some(Stop::MarkSegments(table)) => self.mark_segments(node, &table),
            None => Ok(()),
        };
        self.failure = self.failure.take().or(outcome.err());
        true
    }
}
