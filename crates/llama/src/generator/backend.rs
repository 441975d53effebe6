//! llama.cpp behind the engine's [`engine::Model`] trait.

use std::any::Any;

use engine::{Decoded, EngineError, HiddenWork, NativeError, Row, StatePart};

use super::drafter::ModelDrafter;
use super::watcher::Watcher;
use crate::ffi::{Batch, GraphWatcher};
use crate::memory::Machine;
use crate::model::{Blocks, Context};
use crate::projector::MediaChunk;

/// Asking the kernel for room would cost more than such a copy.
const SMALL_COPY_BYTES: usize = 32 << 20;

pub struct Backend {
    /// Before the context, whose model's RPC servers must answer until both are freed.
    pub drafter: Option<ModelDrafter>,
    pub context: Context,
    pub blocks: Blocks,
}

impl engine::Model for Backend {
    fn decode(
        &mut self,
        rows: &[Row],
        hidden: &mut HiddenWork,
        abort: &dyn Fn() -> bool,
    ) -> Result<Decoded, NativeError> {
        let batch = Batch::from(rows);
        let mut watcher = Watcher::new(hidden, &self.blocks, Some(&batch));
        let hook = watcher.as_mut().map(|it| it as &mut dyn GraphWatcher);
        let decoded = self.context.decode(&batch, hook, abort)?;
        if decoded == Decoded::Done {
            watcher.map(Watcher::finish).transpose()?;
            if let Some(drafter) = &mut self.drafter {
                drafter.observe(&batch);
            }
        }
        Ok(decoded)
    }

    fn decode_media(
        &mut self,
        media: &dyn engine::Media,
        slot: usize,
        position: usize,
        hidden: &mut HiddenWork,
    ) -> Result<(), EngineError> {
        let chunk = (media as &dyn Any).downcast_ref::<MediaChunk>();
        let chunk = chunk.ok_or_else(|| EngineError::Internal("media from no projector".into()))?;
        let mut watcher = Watcher::new(hidden, &self.blocks, None);
        let hook = watcher.as_mut().map(|it| it as &mut dyn GraphWatcher);
        chunk.decode(&mut self.context, slot, position, hook)?;
        Ok(watcher.map_or(Ok(()), Watcher::finish)?)
    }

    fn scale_adapters(&mut self, scales: Option<&[f32]>) -> Result<(), NativeError> {
        self.context.scale_adapters(scales)
    }

    fn logits(&mut self, row: usize) -> Result<&[f32], NativeError> {
        self.context.logits(row)
    }

    fn truncate(&mut self, slot: usize, position: usize) -> bool {
        let is_done = self.context.forget_from(slot, position);
        if let Some(drafter) = self.drafter.as_mut().filter(|_| is_done) {
            drafter.forget_from(slot, position);
        }
        is_done
    }

    fn oldest_position(&self, slot: usize) -> Option<usize> {
        self.context.oldest_position(slot)
    }

    fn state_size(&self, slot: usize, part: StatePart) -> Result<usize, NativeError> {
        self.context.raw.state_size(slot, part)
    }

    fn has_room_for(&self, bytes: usize) -> bool {
        bytes < SMALL_COPY_BYTES || Machine::default().room(None).left() > 2 * bytes as u64
    }

    fn read_state(&mut self, slot: usize, part: StatePart) -> Result<Vec<u8>, NativeError> {
        self.context.read_state(slot, part)
    }

    fn write_state(
        &mut self,
        slot: usize,
        part: StatePart,
        state: &[u8],
    ) -> Result<(), NativeError> {
        self.context.write_state(slot, part, state)
    }

    fn erase(&mut self) {
        self.context.raw.erase();
        if let Some(drafter) = &mut self.drafter {
            drafter.erase();
        }
    }

    fn drafter(&mut self) -> Option<&mut dyn engine::Drafter> {
        self.drafter
            .as_mut()
            .map(|it| it as &mut dyn engine::Drafter)
    }
}
