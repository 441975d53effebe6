//! The memory plans of a manifest's nodes, for `llama-node plan`.

use llama::{Forecast, MemoryPlan};
use serde_json::{Value, json};

use super::{
    ActivationNode, EmbeddingNode, GenerationNode, Node, NodeError, SteerNode, generation,
};

/// For each `{"node_type", "params"}`, its plan or `{"error"}`, as if they started in this order.
pub(crate) fn plan_nodes(nodes: &[Value]) -> Value {
    let mut forecast = Forecast::default();
    let plan = |node: &Value| match plan_node(node, &mut forecast) {
        Ok(plan) => json!(plan),
        Err(error) => json!({"error": error.message}),
    };
    nodes.iter().map(plan).collect()
}

fn plan_node(node: &Value, forecast: &mut Forecast) -> Result<MemoryPlan, NodeError> {
    let params = node["params"].clone();
    match node["node_type"].as_str().unwrap_or_default() {
        GenerationNode::TYPE => generation::plan(&GenerationNode::configure(params)?, forecast),
        SteerNode::TYPE => generation::plan(&SteerNode::configure(params)?.talking, forecast),
        EmbeddingNode::TYPE => EmbeddingNode::plan(&EmbeddingNode::configure(params)?, forecast),
        ActivationNode::TYPE => ActivationNode::plan(&ActivationNode::configure(params)?, forecast),
        other => Err(NodeError::params(format!(
            "the plugin has no node of type {other}"
        ))),
    }
}
