//! The images and audio of a conversation: those in its history, and those waiting for a turn.

use std::collections::HashMap;

use chat::{ChatError, MEDIA_MARKER, Message};
use files::media::Media;
use llama::MediaPart;
use serde_json::{Value, json};

use super::content_parts;
use super::media_reader::MediaReader;
use crate::nodes::frames::{MediaFrame, MediaKind};
use crate::nodes::{ErrorCode, NodeError};

const MAX_ITEMS: usize = 64;
const MAX_PENDING_SECONDS: f64 = 600.0;
/// For the media of one turn or request. A small file can decode to 200 MB.
const MAX_NEW_BYTES: usize = 1 << 30;

pub struct Item {
    pub media: Media,
    parts: Vec<MediaPart>,
}

pub struct Attachments {
    reader: Option<MediaReader>,
    items: HashMap<String, Item>,
    pending: Vec<Media>,
    pending_images: usize,
    pending_seconds: f64,
    pending_bytes: usize,
    /// Of the content parts read since [`Self::keep_only`].
    part_bytes: usize,
    /// The latest video frame, which is decoded only if a turn uses it.
    video_frame: Option<MediaFrame>,
    video: Option<Media>,
}

impl Attachments {
    pub fn new(reader: Option<MediaReader>) -> Self {
        Self {
            reader,
            items: HashMap::new(),
            pending: Vec::new(),
            pending_images: 0,
            pending_seconds: 0.0,
            pending_bytes: 0,
            part_bytes: 0,
            video_frame: None,
            video: None,
        }
    }

    /// Reads all items again, with the projector of another load of the model.
    pub fn switch_to(&mut self, reader: Option<MediaReader>) -> Result<(), NodeError> {
        if let Some(reader) = &reader {
            for item in self.items.values_mut() {
                item.parts = reader.read(&item.media)?;
            }
        }
        self.reader = reader;
        Ok(())
    }

    fn reader(&self) -> Result<&MediaReader, NodeError> {
        let missing = || {
            ErrorCode::NoProjector
                .error("images, video and audio need a projector; set `mmproj_path`")
        };
        self.reader.as_ref().ok_or_else(missing)
    }

    pub fn reads_audio(&self) -> bool {
        self.reader
            .as_ref()
            .is_some_and(|reader| reader.projector.hears())
    }

    pub fn drop_pending_audio(&mut self) {
        self.pending
            .retain(|media| matches!(media, Media::Image { .. }));
        self.pending_seconds = 0.0;
        self.pending_bytes = self.pending.iter().map(Media::bytes).sum();
    }

    /// Holds a frame for the next turn.
    pub fn receive(&mut self, frame: MediaFrame) -> Result<(), NodeError> {
        let projector = &self.reader()?.projector;
        if frame.kind == MediaKind::Video {
            projector.check(&Media::Image {
                width: 1,
                height: 1,
                rgb: vec![0; 3],
            })?;
            self.video_frame = Some(frame);
            return Ok(());
        }
        let media = (frame.decode)()?;
        projector.check(&media)?;
        let (images, seconds) = match &media {
            Media::Image { .. } => (self.pending_images + 1, self.pending_seconds),
            Media::Audio {
                sample_rate,
                samples,
            } => (
                self.pending_images,
                self.pending_seconds + samples.len() as f64 / f64::from(*sample_rate),
            ),
        };
        if images > MAX_ITEMS || seconds > MAX_PENDING_SECONDS {
            let message = format!(
                "at most {MAX_ITEMS} images and {MAX_PENDING_SECONDS} seconds of audio may wait for a turn"
            );
            return Err(ErrorCode::TooLarge.error(message));
        }
        self.pending_bytes = within_budget(self.pending_bytes + media.bytes())?;
        (self.pending_images, self.pending_seconds) = (images, seconds);
        self.pending.push(media);
        Ok(())
    }

    /// Adds the waiting media to a message, at its markers or else before its text.
    /// It keeps waiting until [`Self::clear_pending`].
    pub fn add_pending(&mut self, message: &mut Message) -> Result<(), NodeError> {
        if let Some(frame) = self.video_frame.take() {
            self.video = Some((frame.decode)()?);
        }
        let mut waiting: Vec<_> = self.pending.iter().chain(&self.video).cloned().collect();
        if waiting.is_empty() {
            return Ok(());
        }
        let markers = message
            .content
            .matches(MEDIA_MARKER)
            .count()
            .saturating_sub(message.media.len());
        if markers != waiting.len() {
            join_clips(&mut waiting);
        }
        if markers == 0 {
            message
                .content
                .insert_str(0, &MEDIA_MARKER.repeat(waiting.len()));
        } else if markers != waiting.len() {
            return Err(ErrorCode::MediaMarkers.error(ChatError::MarkerCount {
                markers,
                items: waiting.len(),
            }));
        }
        let ids = waiting
            .into_iter()
            .map(|media| self.insert(media))
            .collect::<Result<Vec<_>, _>>()?;
        message.media.splice(..0, ids);
        Ok(())
    }

    pub fn clear_pending(&mut self) {
        let (reader, items) = (self.reader.take(), std::mem::take(&mut self.items));
        *self = Self {
            items,
            ..Self::new(reader)
        };
    }

    /// Replaces the image and audio parts of an OpenAI message by markers and ids.
    pub fn take_parts(&mut self, message: &mut Value) -> Result<(), NodeError> {
        let Some(parts) = message.get_mut("content").and_then(Value::as_array_mut) else {
            return Ok(());
        };
        let has_markers = parts.iter().any(|part| {
            part["text"]
                .as_str()
                .is_some_and(|text| text.contains(MEDIA_MARKER))
        });
        let mut ids = Vec::new();
        for part in parts {
            let Some(source) = content_parts::source_of(part) else {
                continue;
            };
            self.reader()?;
            if ids.len() == MAX_ITEMS {
                return Err(ErrorCode::TooLarge.error(format!(
                    "a message may hold at most {MAX_ITEMS} media items"
                )));
            }
            let media = content_parts::decode(source)?;
            self.part_bytes = within_budget(self.part_bytes + media.bytes())?;
            ids.push(self.insert(media)?);
            *part = json!(if has_markers { "" } else { MEDIA_MARKER });
        }
        if !ids.is_empty() {
            message["media"] = ids.into();
        }
        Ok(())
    }

    /// Gives the id under which messages refer to it.
    pub fn insert(&mut self, media: Media) -> Result<String, NodeError> {
        let id = media.id();
        if !self.items.contains_key(&id) {
            let parts = self.reader()?.read(&media)?;
            self.items.insert(id.clone(), Item { media, parts });
        }
        Ok(id)
    }

    pub fn item(&self, id: &str) -> Result<&Item, NodeError> {
        (self.items.get(id)).ok_or_else(|| {
            NodeError::input("a message refers to media that this conversation does not hold")
        })
    }

    pub fn parts(&self, id: &str) -> Result<&[MediaPart], NodeError> {
        Ok(&self.item(id)?.parts)
    }

    pub fn keep_only(&mut self, messages: &[&Message]) {
        self.part_bytes = 0;
        let used = || messages.iter().flat_map(|message| &message.media);
        self.items.retain(|id, _| used().any(|used| used == id));
    }
}

fn within_budget(bytes: usize) -> Result<usize, NodeError> {
    if bytes <= MAX_NEW_BYTES {
        Ok(bytes)
    } else {
        Err(NodeError::too_large(
            "decoded media of this turn",
            bytes,
            MAX_NEW_BYTES,
        ))
    }
}

/// A microphone sends one clip as many frames.
fn join_clips(items: &mut Vec<Media>) {
    items.dedup_by(|next, clip| match (next, clip) {
        (
            Media::Audio {
                sample_rate: rate,
                samples: more,
            },
            Media::Audio {
                sample_rate,
                samples,
            },
        ) if rate == sample_rate => {
            samples.append(more);
            true
        }
        _ => false,
    });
}
