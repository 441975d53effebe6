//! Converts a sequence's saved state between the two layouts of cached values.
//!
//! llama.cpp transposes them unless flash attention is on, and reads a state only in the layout
//! that wrote it. The default depends on the kernels and the CPU, and a file may come from any.

use crate::ffi::{float_bytes, is_tensor_type};

/// The magic number and the sequence.
const HEADER_BYTES: usize = 8;
/// A cell's position, its number of sequences and its one sequence. With M-RoPE, three more.
const CELL_BYTES: [usize; 2] = [12, 24];

/// `None` if the state has that layout already, or is not understood.
pub fn convert(state: &[u8], transposed: bool) -> Option<Vec<u8>> {
    let mut rest = Reader(state.get(HEADER_BYTES..)?);
    let (mut converted, mut done) = (Vec::new(), 0);
    // Sliding windows have a second KV cache. A recurrent state comes last, and stays as it is.
    while let Some(cache) = Cache::read(&mut rest).filter(|it| it.is_transposed != transposed) {
        converted.extend(&state[done..cache.flag.as_ptr().addr() - state.as_ptr().addr()]);
        converted.extend(u32::from(transposed).to_le_bytes());
        converted.extend(cache.keys);
        for values in &cache.values {
            values.write_transposed(cache.is_transposed, &mut converted);
        }
        converted.extend(cache.empty_streams);
        done = state.len() - rest.0.len();
    }
    (done > 0).then(|| {
        converted.extend(rest.0);
        converted
    })
}

#[derive(Clone, Copy)]
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, bytes: usize) -> Option<&'a [u8]> {
        self.0.split_off(..bytes)
    }

    fn number(&mut self) -> Option<usize> {
        Some(u32::from_le_bytes(self.take(4)?.try_into().ok()?) as usize)
    }

    fn long_number(&mut self) -> Option<usize> {
        u64::from_le_bytes(self.take(8)?.try_into().ok()?)
            .try_into()
            .ok()
    }
}

/// One KV cache, from its flag on. Only one of its streams holds the sequence.
struct Cache<'a> {
    flag: &'a [u8],
    is_transposed: bool,
    /// With the counts before them.
    keys: &'a [u8],
    values: Vec<Values<'a>>,
    empty_streams: &'a [u8],
}

impl<'a> Cache<'a> {
    /// Takes nothing if no KV cache with cells is next.
    fn read(from: &mut Reader<'a>) -> Option<Self> {
        let mut reader = *from;
        let streams = reader.number()?;
        let (stream, cells) = (0..streams)
            .map_while(|_| reader.number())
            .enumerate()
            .find(|(_, cells)| *cells > 0)?;
        CELL_BYTES.iter().find_map(|cell_bytes| {
            let mut reader = reader;
            reader.take(cells.checked_mul(*cell_bytes)?)?;
            let cache = Self::read_tensors(&mut reader, cells, streams - stream - 1)?;
            *from = reader;
            Some(cache)
        })
    }

    fn read_tensors(reader: &mut Reader<'a>, cells: usize, later_streams: usize) -> Option<Self> {
        let flag = reader.take(4)?;
        let is_transposed = Reader(flag).number().filter(|flag| *flag <= 1)? == 1;
        let mut keys = *reader;
        let layers = reader.number().filter(|layers| *layers > 0)?;
        // The sizes of the rotations.
        reader.take(8)?;
        for _ in 0..layers {
            reader.number().filter(|kind| is_tensor_type(*kind))?;
            let row_bytes = reader.long_number().filter(|bytes| *bytes > 0)?;
            reader.take(row_bytes.checked_mul(cells)?)?;
        }
        Some(Self {
            flag,
            is_transposed,
            keys: keys.take(keys.0.len() - reader.0.len())?,
            values: (0..layers)
                .map(|_| Values::read(reader, cells, is_transposed))
                .collect::<Option<_>>()?,
            empty_streams: reader.take(later_streams.checked_mul(4)?)?,
        })
    }
}

/// One layer's.
struct Values<'a> {
    kind: u32,
    element_bytes: usize,
    width: usize,
    cells: usize,
    data: &'a [u8],
}

impl<'a> Values<'a> {
    fn read(reader: &mut Reader<'a>, cells: usize, is_transposed: bool) -> Option<Self> {
        let kind = reader.number()? as u32;
        let element_bytes = float_bytes(kind)?;
        let width = if is_transposed {
            reader.number().filter(|bytes| *bytes == element_bytes)?;
            reader.number()?
        } else {
            reader.long_number()? / element_bytes
        };
        let data = reader.take(width.checked_mul(element_bytes)?.checked_mul(cells)?)?;
        Some(Self {
            kind,
            element_bytes,
            width,
            cells,
            data,
        })
    }

    fn write_transposed(&self, was_transposed: bool, to: &mut Vec<u8>) {
        to.extend(self.kind.to_le_bytes());
        let (rows, columns) = if was_transposed {
            to.extend(((self.width * self.element_bytes) as u64).to_le_bytes());
            (self.width, self.cells)
        } else {
            to.extend((self.element_bytes as u32).to_le_bytes());
            to.extend((self.width as u32).to_le_bytes());
            (self.cells, self.width)
        };
        for column in 0..columns {
            for row in 0..rows {
                to.extend_from_slice(
                    &self.data[(row * columns + column) * self.element_bytes..]
                        [..self.element_bytes],
                );
            }
        }
    }
}
