//! A conversation's labelled vectors and their coefficients.

use std::collections::BTreeMap;

use ndarray::Array1;
use serde_json::{Map, Value};

use crate::nodes::params::abridged;
use crate::nodes::{ErrorCode, NodeError};

/// Keeps a stream of ever new labels from filling the memory.
const MAX_LABELS: usize = 1024;

#[derive(Clone, Default)]
struct Entry {
    label: String,
    coefficient: f64,
    /// The block that the manifest chose, which overrules a tensor's own.
    block: Option<usize>,
    /// Whether the manifest left its vector to come as a tensor.
    is_placeholder: bool,
    vectors: BTreeMap<usize, Array1<f32>>,
}

#[derive(Clone)]
pub struct Bank {
    entries: Vec<Entry>,
    width: usize,
    max_coefficient: f64,
}

impl Bank {
    pub fn new(width: usize, max_coefficient: f64) -> Self {
        Self {
            entries: Vec::new(),
            width,
            max_coefficient,
        }
    }

    fn clamped(&self, coefficient: f64) -> f64 {
        coefficient.clamp(-self.max_coefficient, self.max_coefficient)
    }

    fn position(&self, label: &str) -> Option<usize> {
        self.entries.iter().position(|entry| entry.label == label)
    }

    pub fn has_label(&self, label: &str) -> bool {
        self.position(label).is_some()
    }

    pub fn declare(
        &mut self,
        label: &str,
        coefficient: f64,
        block: Option<usize>,
        is_placeholder: bool,
    ) -> Result<usize, NodeError> {
        if self.entries.len() == MAX_LABELS {
            let message = format!("a node holds at most {MAX_LABELS} labels");
            return Err(ErrorCode::TooLarge.error(message));
        }
        self.entries.push(Entry {
            label: label.to_owned(),
            coefficient: self.clamped(coefficient),
            block,
            is_placeholder,
            vectors: BTreeMap::new(),
        });
        Ok(self.entries.len() - 1)
    }

    pub fn declared_block(&self, label: &str) -> Option<usize> {
        self.entries[self.position(label)?].block
    }

    /// The label that an array without metadata can only be meant for.
    pub fn only_placeholder(&self) -> Option<&str> {
        let mut placeholders = self.entries.iter().filter(|entry| entry.is_placeholder);
        let first = placeholders.next()?;
        placeholders.next().is_none().then_some(&first.label)
    }

    /// Sets the label's vector for one block. A new label starts with coefficient 0.
    pub fn insert(&mut self, label: &str, block: usize, values: Vec<f32>) -> Result<(), NodeError> {
        if values.len() != self.width {
            return Err(NodeError::input(format!(
                "the vector has {} values, but the model's hidden size is {}",
                values.len(),
                self.width
            )));
        }
        if let Some(index) = values.iter().position(|value| !value.is_finite()) {
            let message = format!("the vector holds {} at index {index}", values[index]);
            return Err(NodeError::input(message));
        }
        let index = match self.position(label) {
            Some(index) => index,
            None => self.declare(label, 0.0, None, false)?,
        };
        self.entries[index].vectors.insert(block, values.into());
        Ok(())
    }

    pub fn set_coefficients(&mut self, changes: &Map<String, Value>) -> Result<(), NodeError> {
        for (label, value) in changes {
            let shown = abridged(&label.as_str().into());
            let Some(index) = self.position(label) else {
                let known: Value = self.coefficients().keys().cloned().collect();
                let known = abridged(&known);
                let message = format!("no vector has the label {shown}; the labels are {known}");
                return Err(ErrorCode::UnknownLabel.error(message));
            };
            let coefficient = value.as_f64().ok_or_else(|| {
                let value = abridged(value);
                NodeError::input(format!(
                    "the coefficient of {shown} is {value}, but must be a number"
                ))
            })?;
            self.entries[index].coefficient = self.clamped(coefficient);
        }
        Ok(())
    }

    pub fn coefficients(&self) -> Map<String, Value> {
        let pair = |entry: &Entry| (entry.label.clone(), entry.coefficient.into());
        self.entries.iter().map(pair).collect()
    }

    /// `Σ coefficient · vector` for each block.
    pub fn sums(&self) -> BTreeMap<usize, Array1<f32>> {
        let mut sums = BTreeMap::new();
        for entry in &self.entries {
            for (&block, vector) in &entry.vectors {
                let sum = sums
                    .entry(block)
                    .or_insert_with(|| Array1::zeros(self.width));
                sum.scaled_add(entry.coefficient as f32, vector);
            }
        }
        sums
    }
}
