//! The layout of packed weights.
//!
//! A group has as many rows as a vector has lanes. It holds the f16 scales of all its blocks, and
//! then the rest of each block in 32-bit words. Each scale and each word stands beside those of the
//! group's other rows.

use std::sync::{LazyLock, Mutex};

use crate::Isa;

const MIN_BYTES_PER_THREAD: usize = 256 << 10;
/// More would wait for memory.
const MAX_THREADS: usize = 4;

/// ggml's block formats, under their own names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Format {
    Q4_0,
    Q4_1,
    Q5_0,
    Q5_1,
    Q8_0,
    Q4K,
    Q5K,
    Q6K,
}

impl Format {
    pub const ALL: [Self; 8] = [
        Self::Q4_0,
        Self::Q4_1,
        Self::Q5_0,
        Self::Q5_1,
        Self::Q8_0,
        Self::Q4K,
        Self::Q5K,
        Self::Q6K,
    ];

    /// The weights in a block.
    pub const fn block_size(self) -> usize {
        match self {
            Self::Q4K | Self::Q5K | Self::Q6K => 256,
            _ => 32,
        }
    }

    pub const fn block_bytes(self) -> usize {
        2 * self.scales() + 4 * self.words()
    }

    pub(super) const fn scales(self) -> usize {
        match self {
            Self::Q4_0 | Self::Q5_0 | Self::Q8_0 | Self::Q6K => 1,
            Self::Q4_1 | Self::Q5_1 | Self::Q4K | Self::Q5K => 2,
        }
    }

    pub(super) const fn words(self) -> usize {
        match self {
            Self::Q4_0 | Self::Q4_1 => 4,
            Self::Q5_0 | Self::Q5_1 => 5,
            Self::Q8_0 => 8,
            Self::Q4K => 35,
            Self::Q5K => 43,
            Self::Q6K => 52,
        }
    }

    /// Where the scales and the words start in one of ggml's blocks.
    fn offsets(self) -> (usize, usize) {
        match self {
            Self::Q6K => (4 * self.words(), 0),
            _ => (0, 2 * self.scales()),
        }
    }

    /// Whether the first word holds the fifth bit of each of 32 weights, in their order.
    fn has_bit_word(self) -> bool {
        matches!(self, Self::Q5_0 | Self::Q5_1)
    }
}

/// The size and format of one matrix.
#[derive(Debug, Clone, Copy)]
pub struct Packing {
    pub(super) isa: Isa,
    pub(super) format: Format,
    pub(super) rows: usize,
    pub(super) blocks: usize,
}

impl Packing {
    /// `None` unless a row is whole blocks.
    pub fn new(isa: Isa, format: Format, rows: usize, columns: usize) -> Option<Self> {
        let blocks = columns / format.block_size();
        (rows > 0 && blocks > 0 && columns.is_multiple_of(format.block_size())).then_some(Self {
            isa,
            format,
            rows,
            blocks,
        })
    }

    pub fn bytes(&self) -> usize {
        self.groups() * self.group_bytes()
    }

    pub(super) fn groups(&self) -> usize {
        self.rows.div_ceil(self.isa.lanes())
    }

    pub(super) fn group_bytes(&self) -> usize {
        self.scale_bytes() + self.blocks * self.format.words() * 4 * self.isa.lanes()
    }

    /// Padded, so that the words stay aligned.
    pub(super) fn scale_bytes(&self) -> usize {
        (self.blocks * self.format.scales()).next_multiple_of(2) * 2 * self.isa.lanes()
    }

    /// `plain` is the matrix as a GGUF file holds it. A large one is packed on several threads.
    pub fn pack(&self, plain: &[u8], packed: &mut [u8]) {
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        assert_eq!(
            (plain.len(), packed.len()),
            (self.rows * self.row_bytes(), self.bytes())
        );
        let threads = (plain.len() / MIN_BYTES_PER_THREAD).clamp(1, MAX_THREADS.min(*CORES));
        let groups = self.groups().div_ceil(threads);
        let plain = plain.chunks(groups * self.isa.lanes() * self.row_bytes());
        let parts = Mutex::new(plain.zip(packed.chunks_mut(groups * self.group_bytes())));
        let next = || parts.lock().ok()?.next();
        let work = || std::iter::from_fn(next).for_each(|(from, to)| self.pack_groups(from, to));
        std::thread::scope(|scope| {
            // A thread that cannot start leaves its part to the others.
            (1..threads).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
            work();
        });
    }

    fn pack_groups(&self, plain: &[u8], packed: &mut [u8]) {
        let (lanes, format) = (self.isa.lanes(), self.format);
        let (scales_at, words_at) = format.offsets();
        for (rows, group) in plain
            .chunks(lanes * self.row_bytes())
            .zip(packed.chunks_mut(self.group_bytes()))
        {
            if rows.len() < lanes * self.row_bytes() {
                group.fill(0);
            }
            let (scales, words) = group.split_at_mut(self.scale_bytes());
            let (scales, words) = (scales.as_chunks_mut::<2>().0, words.as_chunks_mut::<4>().0);
            for (lane, row) in rows.chunks(self.row_bytes()).enumerate() {
                let mut scales = scales[lane..].iter_mut().step_by(lanes);
                let mut at = lane;
                for block in row.chunks_exact(format.block_bytes()) {
                    let own_scales = &block[scales_at..].as_chunks().0[..format.scales()];
                    own_scales
                        .iter()
                        .zip(&mut scales)
                        .for_each(|(from, to)| *to = *from);
                    let first = at;
                    for word in &block[words_at..].as_chunks().0[..format.words()] {
                        words[at] = *word;
                        at += lanes;
                    }
                    if format.has_bit_word() {
                        words[first] = transposed_bits(words[first], 4);
                    }
                }
            }
        }
    }

    pub fn unpack(&self, packed: &[u8], plain: &mut [u8]) {
        let (lanes, format) = (self.isa.lanes(), self.format);
        let (scales_at, words_at) = format.offsets();
        assert_eq!(
            (plain.len(), packed.len()),
            (self.rows * self.row_bytes(), self.bytes())
        );
        for (index, row) in plain.chunks_mut(self.row_bytes()).enumerate() {
            let (scales, words) =
                packed[index / lanes * self.group_bytes()..].split_at(self.scale_bytes());
            let mut scales = scales.as_chunks::<2>().0[index % lanes..]
                .iter()
                .step_by(lanes);
            let mut words = words.as_chunks::<4>().0[index % lanes..]
                .iter()
                .step_by(lanes);
            for block in row.chunks_exact_mut(format.block_bytes()) {
                let own = &mut block[scales_at..].as_chunks_mut().0[..format.scales()];
                own.iter_mut()
                    .zip(&mut scales)
                    .for_each(|(to, from)| *to = *from);
                let own = &mut block[words_at..].as_chunks_mut().0[..format.words()];
                own.iter_mut()
                    .zip(&mut words)
                    .for_each(|(to, from)| *to = *from);
                if format.has_bit_word() {
                    own[0] = transposed_bits(own[0], 8);
                }
            }
        }
    }

    fn row_bytes(&self) -> usize {
        self.blocks * self.format.block_bytes()
    }
}

/// Reads the bits as a matrix with rows of `width`. With 4, bit `n` of each byte then belongs to
/// the `n`th four weights.
fn transposed_bits(word: [u8; 4], width: usize) -> [u8; 4] {
    let bits = u32::from_le_bytes(word);
    let moved = (0..32).map(|at| (bits >> at & 1) << (at % width * (32 / width) + at / width));
    moved.sum::<u32>().to_le_bytes()
}
