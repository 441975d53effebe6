//! The rows of one decode.

use engine::{Row, Token};

use super::sys;

#[derive(Debug, Default)]
pub struct Batch {
    pub tokens: Vec<Token>,
    pub positions: Vec<sys::llama_pos>,
    pub sequences: Vec<sys::llama_seq_id>,
    /// 1 where the row's logits or embedding are wanted.
    pub outputs: Vec<i8>,
}

impl From<&[Row]> for Batch {
    fn from(rows: &[Row]) -> Self {
        let mut batch = Self::default();
        for row in rows {
            batch.push(row.token, row.position, row.slot, row.is_output);
        }
        batch
    }
}

impl Batch {
    /// Adds a row, and gives its index.
    pub fn push(&mut self, token: Token, position: usize, sequence: usize, output: bool) -> usize {
        self.tokens.push(token);
        self.positions.push(position as sys::llama_pos);
        self.sequences.push(sequence as sys::llama_seq_id);
        self.outputs.push(output.into());
        self.tokens.len() - 1
    }

    pub fn row_count(&self) -> usize {
        self.tokens.len()
    }

    /// Lends the batch in llama.cpp's form, which llama.cpp only reads.
    pub fn with_raw<T>(&self, call: impl FnOnce(sys::llama_batch) -> T) -> T {
        let mut counts = vec![1; self.row_count()];
        let mut sequences: Vec<_> = (self.sequences.iter())
            .map(|sequence| std::ptr::from_ref(sequence).cast_mut())
            .collect();
        call(sys::llama_batch {
            n_tokens: self.row_count() as i32,
            token: self.tokens.as_ptr().cast_mut(),
            embd: std::ptr::null_mut(),
            pos: self.positions.as_ptr().cast_mut(),
            n_seq_id: counts.as_mut_ptr(),
            seq_id: sequences.as_mut_ptr(),
            logits: self.outputs.as_ptr().cast_mut(),
        })
    }
}
