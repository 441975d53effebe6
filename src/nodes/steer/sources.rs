//! Reads the vectors that a manifest names.

use engine::Interrupt;

use super::measure::{self, Cached};
use super::params::VectorParams;
use crate::nodes::encoding::DEFAULT_LAYER;
use crate::nodes::{GenerationNode, NodeError};

/// One entry of `vectors`, with its layers resolved.
pub struct Declared {
    /// The entry's own `layer`.
    pub block: Option<usize>,
    pub vectors: Vec<(usize, Vec<f32>)>,
    pub kept: Option<Cached<Vec<f32>>>,
}

/// `node_layer` is checked only where it is needed, since its default suits few models.
pub fn read(
    generation: &GenerationNode,
    params: &VectorParams,
    node_layer: Option<i32>,
) -> Result<Declared, NodeError> {
    let own_block = params
        .layer
        .map(|layer| generation.hookable_layer(layer))
        .transpose()?;
    let block = || generation.hookable_layer(params.layer.or(node_layer).unwrap_or(DEFAULT_LAYER));
    let mut declared = Declared {
        block: own_block,
        vectors: Vec::new(),
        kept: None,
    };
    if let Some(values) = &params.values {
        declared.vectors.push((block()?, values.clone()));
    } else if let Some(path) = &params.path {
        for stored in files::read_vectors(&files::expand_home(path))? {
            let block = match stored.layer {
                None => block()?,
                Some(layer) if own_block.is_some_and(|only| only != layer) => continue,
                Some(layer) => (generation.hookable_layer(layer.try_into().unwrap_or(i32::MAX)))
                    .map_err(|error| error.about(path))?,
            };
            declared.vectors.push((block, stored.values));
        }
        if declared.vectors.is_empty() {
            let message = format!("{path} holds no vector for layer {}", block()?);
            return Err(NodeError::params(message));
        }
    } else if params.examples.are_given() {
        let (loaded, never) = (generation.loaded(), Interrupt::default());
        let (values, kept) = measure::direction(
            loaded,
            &params.examples,
            block()?,
            params.pooling.into(),
            &never,
        )?;
        declared.vectors.push((block()?, values));
        declared.kept = Some(kept);
    }
    Ok(declared)
}
