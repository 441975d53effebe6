//! Moves the weights that llama.cpp holds in ordinary memory to huge pages.
//!
//! Each decode reads every weight once, so with 4 KiB pages it misses the TLB all the way.

use super::{GraphNode, GraphWatcher, owned_text, sys};
use crate::os::pages;

/// The buffers of weights that a graph reads, where they are not a mapped file.
#[derive(Default)]
pub struct WeightBuffers(Vec<sys::ggml_backend_buffer_t>);

impl WeightBuffers {
    pub fn note(&mut self, node: &GraphNode) {
        let buffer = node.source(0).map(|source| source.tensor().buffer);
        if let Some(buffer) = buffer.filter(|it| !it.is_null() && !self.0.contains(it)) {
            self.0.push(buffer);
        }
    }

    /// # Safety
    /// The graph's model and context must still be alive.
    pub unsafe fn move_to_huge_pages(self) {
        for buffer in self.0 {
            // SAFETY: the caller keeps the buffers alive, and a buffer's range is mapped.
            unsafe {
                let name = owned_text(sys::ggml_backend_buffer_name(buffer));
                if sys::ggml_backend_buffer_get_usage(buffer)
                    == sys::GGML_BACKEND_BUFFER_USAGE_WEIGHTS
                    && matches!(name.as_deref(), Some("CPU" | "CPU_REPACK" | "CPU_PACKED"))
                {
                    let size = sys::ggml_backend_buffer_get_size(buffer);
                    pages::collapse(sys::ggml_backend_buffer_get_base(buffer).cast(), size);
                }
            }
        }
    }
}

/// Notes the buffers while another watcher sees the graph.
pub(super) struct NotingWeights<'a> {
    pub buffers: WeightBuffers,
    watcher: &'a mut dyn GraphWatcher,
}

impl<'a> NotingWeights<'a> {
    pub fn around(watcher: &'a mut dyn GraphWatcher) -> Self {
        Self {
            buffers: WeightBuffers::default(),
            watcher,
        }
    }
}

impl GraphWatcher for NotingWeights<'_> {
    fn wants(&mut self, node: &GraphNode) -> bool {
        self.buffers.note(node);
        self.watcher.wants(node)
    }

    fn computed(&mut self, node: &mut GraphNode) -> bool {
        self.watcher.computed(node)
    }
}
