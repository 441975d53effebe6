//! A model without weights and a clock that only its decodes advance, for tests and examples.
//!
//! Its next token is a hash of all that a slot holds, so any wrong reuse of a cache changes the
//! reply. It panics where llama.cpp would assert or compute nonsense.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use grammar::{NativeError, Token};
use parking_lot::{Mutex, MutexGuard};

use crate::{
    Clock, Decoded, Drafter, Drafting, EngineError, Generation, Goal, HiddenWork, Hints, Media,
    MemoryKind, Model, ModelInfo, Owner, Request, Row, RowCost, Sampler, StatePart,
};

const VOCABULARY: u64 = 1000;
/// The 64-bit words of a state before its hashes.
const STATE_HEAD: usize = 4;
/// How many cells a sliding window's cache holds beyond the window.
const WINDOW_SLACK: usize = 32;

/// A model's sizes, and what it costs on some device.
#[derive(Debug, Clone, Copy)]
pub struct Profile {
    pub memory: MemoryKind,
    pub is_on_cpu: bool,
    pub slots: usize,
    pub context_size: usize,
    pub idle_cache_bytes: usize,
    pub checkpoint_bytes: usize,
    /// The bytes are allocated but never touched, so real sizes cost nothing.
    pub cache_bytes_per_token: usize,
    /// A decode takes the first, and the second for each row.
    pub decode_time: (Duration, Duration),
}

impl Profile {
    pub const CPU_1B: Self = Self {
        memory: MemoryKind::EveryToken,
        is_on_cpu: true,
        slots: 4,
        context_size: 4096,
        idle_cache_bytes: 1 << 30,
        checkpoint_bytes: 4 << 30,
        cache_bytes_per_token: 32 << 10,
        decode_time: (Duration::from_millis(25), Duration::from_millis(7)),
    };
    pub const GPU_27B: Self = Self {
        is_on_cpu: false,
        cache_bytes_per_token: 496 << 10,
        decode_time: (Duration::from_millis(25), Duration::from_micros(100)),
        ..Self::CPU_1B
    };
}

/// What a test sees of the model, and does to it.
#[derive(Default)]
pub struct Probe {
    pub elapsed: Duration,
    /// The batches that were decoded to their end.
    pub batches: Vec<Vec<Row>>,
    pub aborted_batches: usize,
    /// The size of each copy of a slot's state.
    pub copies: Vec<usize>,
    /// Other processes have taken all memory.
    pub is_memory_short: bool,
    /// Runs in the middle of the next decode.
    pub during_decode: Option<Box<dyn FnOnce() + Send>>,
    /// A batch with this token fails.
    pub failing_token: Option<Token>,
    /// A batch with this token panics.
    pub panicking_token: Option<Token>,
}

#[derive(Clone)]
pub struct Fake {
    profile: Profile,
    copy_time_per_token: Duration,
    start: Instant,
    probe: Arc<Mutex<Probe>>,
}

impl Fake {
    pub fn new(profile: Profile) -> Self {
        Self {
            profile,
            copy_time_per_token: Duration::ZERO,
            start: Instant::now(),
            probe: Arc::default(),
        }
    }

    /// Copying a cache out of a slot or into it then takes this long for each token.
    pub fn with_copy_time(mut self, per_token: Duration) -> Self {
        self.copy_time_per_token = per_token;
        self
    }

    fn spend_on_copy(&self, tokens: usize) {
        self.probe().elapsed += self.copy_time_per_token * tokens as u32;
    }

    pub fn probe(&self) -> MutexGuard<'_, Probe> {
        self.probe.lock()
    }

    pub fn clock(&self) -> Arc<dyn Clock> {
        Arc::new(self.clone())
    }

    pub fn model(&self) -> Box<dyn Model> {
        Box::new(FakeModel {
            fake: self.clone(),
            slots: vec![Slot::default(); self.profile.slots],
            logits: Vec::new(),
        })
    }

    pub fn info(&self) -> ModelInfo {
        ModelInfo {
            slots: self.profile.slots,
            context_size: self.profile.context_size,
            batch_size: 512,
            output_rows: 65,
            memory: self.profile.memory,
            undo_limit: 0,
            state_copy_cost: 1.0,
            is_on_cpu: self.profile.is_on_cpu,
            row_cost: if self.profile.is_on_cpu {
                RowCost::GGML
            } else {
                RowCost::GPU
            },
            idle_cache_bytes: self.profile.idle_cache_bytes,
            checkpoint_bytes: self.profile.checkpoint_bytes,
            end_tokens: Vec::new(),
            health: Arc::default(),
        }
    }

    pub fn request(&self, owner: Owner, prompt: &[Token], max_tokens: usize) -> Request {
        Request {
            owner,
            prompt: prompt.to_vec().into(),
            steering: None,
            goal: Goal::Generate(Generation {
                sampler: Box::new(FakeSampler),
                max_tokens,
                taps: None,
                drafting: Drafting::default(),
            }),
            hints: Hints::default(),
        }
    }

    /// The right reply, worked out with no cache. `steering` gives each cell's key, or 0.
    pub fn reply(prompt: &[Token], length: usize, steering: impl Fn(usize) -> u64) -> Vec<Token> {
        let (mut tokens, mut hash) = (prompt.to_vec(), 0);
        for cell in 0..prompt.len() + length - 1 {
            hash = chained(hash, tokens[cell], steering(cell));
            if cell + 1 == tokens.len() {
                tokens.push((hash % VOCABULARY) as Token);
            }
        }
        tokens.split_off(prompt.len())
    }
}

impl Clock for Fake {
    fn now(&self) -> Instant {
        self.start + self.probe().elapsed
    }
}

fn chained(before: u64, token: Token, steering: u64) -> u64 {
    let mut hasher = DefaultHasher::new();
    (before, token, steering).hash(&mut hasher);
    hasher.finish()
}

/// The model's only "logit" is the next token itself.
struct FakeSampler;

impl Sampler for FakeSampler {
    fn sample(&mut self, logits: &[f32]) -> Result<Option<Token>, EngineError> {
        Ok(Some(logits[0] as Token))
    }

    fn forced_tokens(&self) -> Vec<Token> {
        Vec::new()
    }
}

#[derive(Clone, Default)]
struct Slot {
    /// For each cell, the hash of all cells up to it.
    hashes: Vec<u64>,
    /// The oldest cell that a sliding window still holds.
    oldest: usize,
    /// The length and the hash that recurrent state stands at.
    recurrent: (usize, u64),
}

struct FakeModel {
    fake: Fake,
    slots: Vec<Slot>,
    logits: Vec<Option<f32>>,
}

impl FakeModel {
    fn append(&mut self, row: &Row, steering: u64) -> u64 {
        let (profile, slot) = (&self.fake.profile, &mut self.slots[row.slot]);
        assert_eq!(
            row.position,
            slot.hashes.len(),
            "positions must be consecutive"
        );
        assert!(row.position < profile.context_size, "the slot is full");
        let mut before = slot.hashes.last().copied().unwrap_or(0);
        match profile.memory {
            MemoryKind::EveryToken => {}
            MemoryKind::SlidingWindow(window) => {
                assert!(
                    slot.oldest <= row.position.saturating_sub(window),
                    "the window has a hole"
                );
                slot.oldest = slot
                    .oldest
                    .max(row.position.saturating_sub(window + WINDOW_SLACK));
            }
            MemoryKind::Recurrent => before = slot.recurrent.1,
        }
        let hash = chained(before, row.token, steering);
        slot.hashes.push(hash);
        slot.recurrent = (slot.hashes.len(), hash);
        hash
    }
}

impl Model for FakeModel {
    fn decode(
        &mut self,
        rows: &[Row],
        hidden: &mut HiddenWork,
        abort: &dyn Fn() -> bool,
    ) -> Result<Decoded, NativeError> {
        let runs: Vec<_> = rows.chunk_by(|a, b| a.slot == b.slot).collect();
        let keeps_order = |pair: &[&[Row]]| {
            pair[0].len() == pair[1].len() && pair[0][0].slot + 1 == pair[1][0].slot
        };
        assert!(
            runs.windows(2).all(keeps_order),
            "llama.cpp would reorder this batch"
        );
        let info = self.fake.info();
        assert!((1..=info.batch_size).contains(&rows.len()));
        assert!(rows.iter().filter(|row| row.is_output).count() <= info.output_rows);

        let (fixed, per_row) = self.fake.profile.decode_time;
        let half = (fixed + per_row * rows.len() as u32) / 2;
        self.fake.probe().elapsed += half;
        let during_decode = self.fake.probe().during_decode.take();
        during_decode.into_iter().for_each(|act| act());
        if abort() {
            rows.iter()
                .for_each(|row| self.slots[row.slot].recurrent.1 += 1);
            self.fake.probe().aborted_batches += 1;
            return Ok(Decoded::Aborted);
        }
        self.fake.probe().elapsed += half;

        self.logits.clear();
        for (index, row) in rows.iter().enumerate() {
            assert!(
                self.fake.probe().panicking_token != Some(row.token),
                "a bug in the model"
            );
            if self.fake.probe().failing_token == Some(row.token) {
                return Err(NativeError("the device failed".into()));
            }
            let steered = hidden
                .steered
                .iter()
                .find(|(rows, _)| rows.contains(&index));
            let hash = self.append(row, steered.map_or(0, |(_, steering)| steering.key()));
            self.logits
                .push(row.is_output.then_some((hash % VOCABULARY) as f32));
        }
        self.fake.probe().batches.push(rows.to_vec());
        Ok(Decoded::Done)
    }

    fn decode_media(
        &mut self,
        _: &dyn Media,
        _: usize,
        _: usize,
        _: &mut HiddenWork,
    ) -> Result<(), EngineError> {
        Err(EngineError::Unsupported(
            "the fake model reads only text".into(),
        ))
    }

    fn logits(&mut self, row: usize) -> Result<&[f32], NativeError> {
        let logit = self.logits[row].as_ref().expect("the row is an output");
        Ok(std::slice::from_ref(logit))
    }

    fn truncate(&mut self, slot: usize, position: usize) -> bool {
        let slot = &mut self.slots[slot];
        if position == 0 {
            *slot = Slot::default();
        } else if self.fake.profile.memory == MemoryKind::Recurrent && position < slot.recurrent.0 {
            return false;
        }
        slot.hashes.truncate(position);
        true
    }

    fn oldest_position(&self, slot: usize) -> Option<usize> {
        let slot = &self.slots[slot];
        (!slot.hashes.is_empty()).then_some(slot.oldest)
    }

    fn state_size(&self, slot: usize, part: StatePart) -> Result<usize, NativeError> {
        let cells = match (part, self.fake.profile.memory) {
            (StatePart::Whole, _) => self.slots[slot].hashes.len(),
            (StatePart::Volatile, MemoryKind::SlidingWindow(window)) => window,
            (StatePart::Volatile, _) => 1,
        };
        Ok((cells * self.fake.profile.cache_bytes_per_token).max((STATE_HEAD + cells) * 8))
    }

    fn has_room_for(&self, _: usize) -> bool {
        !self.fake.probe().is_memory_short
    }

    fn read_state(&mut self, slot: usize, part: StatePart) -> Result<Vec<u8>, NativeError> {
        let mut state = vec![0; self.state_size(slot, part)?];
        let Slot {
            hashes, recurrent, ..
        } = &self.slots[slot];
        let oldest = match self.fake.profile.memory {
            MemoryKind::SlidingWindow(window) => hashes.len().saturating_sub(window),
            _ => 0,
        };
        let hashes = match part {
            StatePart::Whole => &hashes[..],
            StatePart::Volatile => &[],
        };
        let head: [_; STATE_HEAD] = [
            oldest as u64,
            recurrent.0 as u64,
            recurrent.1,
            hashes.len() as u64,
        ];
        for (bytes, word) in state
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(head.iter().chain(hashes))
        {
            *bytes = word.to_le_bytes();
        }
        self.fake.spend_on_copy(hashes.len());
        self.fake.probe().copies.push(state.len());
        Ok(state)
    }

    fn write_state(
        &mut self,
        slot: usize,
        part: StatePart,
        state: &[u8],
    ) -> Result<(), NativeError> {
        let words = state.as_chunks().0.iter().copied().map(u64::from_le_bytes);
        let [oldest, length, hash, count] = words.clone().take(STATE_HEAD).collect::<Vec<_>>()[..]
        else {
            return Err(NativeError("the state is damaged".into()));
        };
        self.fake.spend_on_copy(count as usize);
        let slot = &mut self.slots[slot];
        (slot.oldest, slot.recurrent) = (oldest as usize, (length as usize, hash));
        if matches!(part, StatePart::Whole) {
            slot.hashes = words.skip(STATE_HEAD).take(count as usize).collect();
        }
        Ok(())
    }

    fn erase(&mut self) {
        self.slots.fill(Slot::default());
    }

    fn drafter(&mut self) -> Option<&mut dyn Drafter> {
        None
    }
}
