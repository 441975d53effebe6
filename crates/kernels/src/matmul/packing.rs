//! The layout of packed weights.
//!
//! A group has as many rows as a vector has lanes. It holds the scales of all its blocks, and
//! then the rest of each block in 32-bit words. Each scale and each word stands beside those of the
//! group's other rows.

use std::sync::{LazyLock, Mutex};

use super::formats::Layout;
use crate::Isa;

const MAX_WORDS: usize = 64;
const MIN_BYTES_PER_THREAD: usize = 256 << 10;
/// More would wait for memory.
const MAX_THREADS: usize = 4;

/// The size and format of one matrix.
#[derive(Debug, Clone, Copy)]
pub struct Packing {
    pub(super) isa: Isa,
    pub(super) format: &'static Layout,
    pub(super) rows: usize,
    pub(super) blocks: usize,
}

impl Packing {
    /// `None` unless a row is whole blocks.
    pub(super) fn with_layout(
        isa: Isa,
        format: &'static Layout,
        rows: usize,
        columns: usize,
    ) -> Option<Self> {
        let blocks = columns / format.weights;
        (rows > 0 && blocks > 0 && columns.is_multiple_of(format.weights)).then_some(Self {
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
        self.scale_bytes() + self.blocks * self.format.words * 4 * self.isa.lanes()
    }

    /// Padded, so that the words stay aligned.
    pub(super) fn scale_bytes(&self) -> usize {
        let bytes = self.blocks * self.format.scales * self.format.scale_size;
        bytes.next_multiple_of(4) * self.isa.lanes()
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
        let pack = |(from, to)| match self.format.scale_size {
            1 => self.pack_groups::<1>(from, to),
            _ => self.pack_groups::<2>(from, to),
        };
        let work = || std::iter::from_fn(next).for_each(pack);
        std::thread::scope(|scope| {
            // A thread that cannot start leaves its part to the others.
            (1..threads).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
            work();
        });
    }

    fn pack_groups<const SCALE: usize>(&self, plain: &[u8], packed: &mut [u8]) {
        let (lanes, format) = (self.isa.lanes(), self.format);
        let (scales_at, words_at) = format.offsets();
        let mut reordered = [[0; 4]; MAX_WORDS];
        for (rows, group) in plain
            .chunks(lanes * self.row_bytes())
            .zip(packed.chunks_mut(self.group_bytes()))
        {
            if rows.len() < lanes * self.row_bytes() {
                group.fill(0);
            }
            let (scales, words) = group.split_at_mut(self.scale_bytes());
            let (scales, words) = (
                scales.as_chunks_mut::<SCALE>().0,
                words.as_chunks_mut::<4>().0,
            );
            for (lane, row) in rows.chunks(self.row_bytes()).enumerate() {
                let mut scales = scales[lane..].iter_mut().step_by(lanes);
                let mut at = lane;
                for block in row.chunks_exact(format.bytes()) {
                    let own_scales = &block[scales_at..].as_chunks().0[..format.scales];
                    own_scales
                        .iter()
                        .zip(&mut scales)
                        .for_each(|(from, to)| *to = *from);
                    let mut own_words = block[words_at..][..4 * format.words].as_chunks().0;
                    if let Some(order) = format.order {
                        reordered[..format.words].copy_from_slice(own_words);
                        (order.pack)(&mut reordered[..format.words]);
                        own_words = &reordered[..format.words];
                    }
                    for word in own_words {
                        words[at] = *word;
                        at += lanes;
                    }
                }
            }
        }
    }

    pub fn unpack(&self, packed: &[u8], plain: &mut [u8]) {
        match self.format.scale_size {
            1 => self.unpack_rows::<1>(packed, plain),
            _ => self.unpack_rows::<2>(packed, plain),
        }
    }

    fn unpack_rows<const SCALE: usize>(&self, packed: &[u8], plain: &mut [u8]) {
        let (lanes, format) = (self.isa.lanes(), self.format);
        let (scales_at, words_at) = format.offsets();
        assert_eq!(
            (plain.len(), packed.len()),
            (self.rows * self.row_bytes(), self.bytes())
        );
        for (index, row) in plain.chunks_mut(self.row_bytes()).enumerate() {
            let (scales, words) =
                packed[index / lanes * self.group_bytes()..].split_at(self.scale_bytes());
            let mut scales = scales.as_chunks::<SCALE>().0[index % lanes..]
                .iter()
                .step_by(lanes);
            let mut words = words.as_chunks::<4>().0[index % lanes..]
                .iter()
                .step_by(lanes);
            for block in row.chunks_exact_mut(format.bytes()) {
                let own = &mut block[scales_at..].as_chunks_mut().0[..format.scales];
                own.iter_mut()
                    .zip(&mut scales)
                    .for_each(|(to, from)| *to = *from);
                let own = &mut block[words_at..].as_chunks_mut().0[..format.words];
                own.iter_mut()
                    .zip(&mut words)
                    .for_each(|(to, from)| *to = *from);
                if let Some(order) = format.order {
                    (order.unpack)(own);
                }
            }
        }
    }

    fn row_bytes(&self) -> usize {
        self.blocks * self.format.bytes()
    }
}
