//! Which jobs share a batch, and its rows.
//!
//! Taps and steering need to know which row is whose. llama.cpp keeps the order of a batch only
//! if it holds equally many tokens of consecutive slots, so each batch here has that shape.

use std::ops::Range;

use grammar::Token;

use crate::cache::Cache;
use crate::job::Job;
use crate::{AdapterScales, HiddenWork, MemoryKind, Row, Tap};

/// A padding token in each of this many slots costs less than a second decode.
const MAX_CPU_PADDING: usize = 2;
const MAX_GPU_PADDING: usize = 16;
/// Every row attends as far as the longest slot of its batch, in steps of this many cells.
const ATTENTION_STEP: usize = 256;

/// One job's rows in a batch: `cells`, then `draft`.
pub struct BatchEntry {
    pub job: usize,
    pub slot: usize,
    pub cells: Range<usize>,
    pub draft: Vec<Token>,
    pub first_row: usize,
    /// A batch has one set of adapters.
    adapters: Option<AdapterScales>,
    /// Recurrent state saved before the draft; restored if it is rejected.
    pub saved_state: Option<Vec<u8>>,
}

impl BatchEntry {
    pub fn new(job: usize, slot: usize, cells: Range<usize>) -> Self {
        Self {
            job,
            slot,
            cells,
            draft: Vec::new(),
            first_row: 0,
            adapters: None,
            saved_state: None,
        }
    }

    /// All that the job's slot lacks, if it has one.
    pub fn undecoded(index: usize, job: &Job, cache: &Cache) -> Option<Self> {
        job.slot.map(|slot| Self {
            adapters: job.adapters.clone(),
            ..Self::new(index, slot, cache.length(slot)..job.keys.len())
        })
    }

    fn row_count(&self) -> usize {
        self.cells.len() + self.draft.len()
    }
}

/// As few batches as the shape allows.
pub fn group(mut entries: Vec<BatchEntry>, cache: &mut Cache) -> Vec<Vec<BatchEntry>> {
    let may_pad = cache.info.memory == MemoryKind::EveryToken && cache.model.drafter().is_none();
    let max_padding = if cache.info.is_on_cpu {
        MAX_CPU_PADDING
    } else {
        MAX_GPU_PADDING
    };
    let can_join = |group: &[BatchEntry], entry: &BatchEntry| {
        let (first, last) = (&group[0], &group[group.len() - 1]);
        let mut gap = last.slot + 1..entry.slot;
        let can_pad = may_pad && gap.len() <= max_padding && entry.row_count() == 1;
        let longest = group
            .iter()
            .fold(entry.cells.end, |end, it| end.max(it.cells.end));
        let reach = longest
            .next_multiple_of(ATTENTION_STEP)
            .min(cache.info.context_size);
        entry.row_count() == last.row_count()
            && entry.adapters == last.adapters
            && (entry.slot + 1 - first.slot) * entry.row_count() <= cache.info.output_rows
            && gap.all(|slot| can_pad && cache.length(slot) < reach)
    };
    entries.sort_by_key(|entry| entry.slot);
    let mut groups: Vec<Vec<BatchEntry>> = Vec::new();
    for entry in entries {
        match groups.last_mut().filter(|group| can_join(group, &entry)) {
            Some(group) => group.push(entry),
            None => groups.push(vec![entry]),
        }
    }
    groups
}

/// The generating jobs that are `needed`, and those of the others that fit in the same batches.
pub fn batch_mates(
    generating: &[usize],
    needed: impl Fn(usize) -> bool,
    jobs: &[Job],
    cache: &mut Cache,
) -> Vec<usize> {
    let entry = |&index: &usize| BatchEntry::undecoded(index, &jobs[index], cache);
    let mut groups = group(generating.iter().filter_map(entry).collect(), cache);
    groups.retain(|group| group.iter().any(|entry| needed(entry.job)));
    groups.iter().flatten().map(|entry| entry.job).collect()
}

#[derive(Default)]
pub struct Batch {
    pub rows: Vec<Row>,
    pub hidden: HiddenWork,
    /// The slots between the jobs' own, whose token must be dropped after the decode.
    pub padded_slots: Vec<usize>,
}

impl Batch {
    pub fn add(&mut self, entry: &mut BatchEntry, job: &Job, cache: &Cache) {
        for slot in self.rows.last().map_or(entry.slot, |last| last.slot + 1)..entry.slot {
            let position = cache.next_position(slot);
            self.rows.push(Row {
                token: 0,
                position,
                slot,
                is_output: false,
            });
            self.padded_slots.push(slot);
        }
        entry.first_row = self.rows.len();

        let cells = &job.sequence.cells()[entry.cells.clone()];
        let tokens = cells.iter().filter_map(|cell| cell.token());
        let position = job.sequence.position(entry.cells.start);
        for (offset, token) in tokens.chain(entry.draft.iter().copied()).enumerate() {
            let (row, cell) = (self.rows.len(), entry.cells.start + offset);
            let is_output = job.needs_logits_at(cell);
            self.rows.push(Row {
                token,
                position: position + offset,
                slot: entry.slot,
                is_output,
            });
            let blocks = job.taps_at(cell).iter().filter(|_| is_output);
            self.hidden.taps.extend(blocks.map(|&block| Tap {
                row,
                block,
                values: Vec::new(),
            }));
        }
        let plain_rows = job.steered_from.saturating_sub(entry.cells.start);
        if let Some(steering) = job
            .steering
            .clone()
            .filter(|_| plain_rows < entry.row_count())
        {
            let rows = entry.first_row + plain_rows..self.rows.len();
            self.hidden.steered.push((rows, steering));
        }
    }
}
