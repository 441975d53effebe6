//! Saved conversations, for the `save` and `load` commands.

use std::collections::BTreeMap;
use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use engine::JobEvent;
use files::media::{Media, PixelLayout};
use files::{SavedCache, SavedConversation};
use llama::{ContextSettings, Model};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::attachments::Attachments;
use super::conversation::Conversation;
use super::session::Session;
use crate::nodes::common::Loaded;
use crate::nodes::{ErrorCode, NodeError};

/// The `conversation` of the file's format version 1.
#[derive(Deserialize, Serialize)]
struct Record {
    #[serde(flatten)]
    conversation: Conversation,
    media: BTreeMap<String, SavedMedia>,
}

/// Pixels and little-endian f32 samples are in base64.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum SavedMedia {
    Image {
        width: u32,
        height: u32,
        rgb: String,
    },
    Audio {
        sample_rate: u32,
        samples: String,
    },
}

impl SavedMedia {
    fn of(media: &Media) -> Self {
        match *media {
            Media::Image {
                width,
                height,
                ref rgb,
            } => Self::Image {
                width,
                height,
                rgb: BASE64_STANDARD.encode(rgb),
            },
            Media::Audio {
                sample_rate,
                ref samples,
            } => {
                let bytes: Vec<_> = samples
                    .iter()
                    .flat_map(|sample| sample.to_le_bytes())
                    .collect();
                Self::Audio {
                    sample_rate,
                    samples: BASE64_STANDARD.encode(bytes),
                }
            }
        }
    }

    fn read(&self) -> Result<Media, NodeError> {
        let bytes = |text| BASE64_STANDARD.decode(text).map_err(damaged);
        Ok(match self {
            Self::Image { width, height, rgb } => {
                Media::from_pixels(&bytes(rgb)?, *width, *height, PixelLayout::Rgb24)?
            }
            Self::Audio {
                sample_rate,
                samples,
            } => {
                let samples: Vec<_> = bytes(samples)?
                    .as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(f32::from_le_bytes)
                    .collect();
                Media::from_samples(&samples, *sample_rate, 1)?
            }
        })
    }
}

fn damaged(cause: impl std::fmt::Display) -> NodeError {
    ErrorCode::File.error(format!("the saved conversation is damaged: {cause}"))
}

/// The folder of saved conversations, as one engine reads and writes it.
pub struct Store {
    folder: PathBuf,
    model: PathBuf,
    settings: ContextSettings,
    slots: usize,
}

impl Store {
    pub fn new(state_dir: Option<&str>, loaded: &Loaded, slots: usize) -> Result<Self, NodeError> {
        let missing = || NodeError::params("`save` and `load` need the param `state_dir`");
        let folder = files::expand_home(state_dir.ok_or_else(missing)?);
        Ok(Self {
            folder,
            model: loaded.model.path.clone(),
            settings: loaded.settings.clone(),
            slots,
        })
    }

    /// Gives the number of tokens whose cache was saved.
    pub fn save(
        &self,
        name: &str,
        session: &Session,
        export: impl FnOnce() -> Result<Option<JobEvent>, NodeError>,
    ) -> Result<usize, NodeError> {
        let history = session.history();
        let ids = history.messages().iter().flat_map(|message| &message.media);
        let media = ids.map(|id| Ok((id.clone(), SavedMedia::of(&session.media.item(id)?.media))));
        let record = Record {
            media: media.collect::<Result<_, NodeError>>()?,
            conversation: Conversation {
                history,
                ..session.conversation().clone()
            },
        };
        let cache = match self
            .engine_identity()
            .and_then(|engine| Ok((engine, export()?)))
        {
            Ok((engine, Some(JobEvent::Exported { keys, state }))) => Some(SavedCache {
                engine,
                keys,
                state,
            }),
            Ok(_) => None,
            Err(error) => {
                tracing::warn!("the conversation is saved without its cache: {error}");
                None
            }
        };
        let tokens = cache.as_ref().map_or(0, |cache| cache.keys.len());
        let conversation = json!(record);
        files::write_conversation(
            &self.folder,
            name,
            &SavedConversation {
                conversation,
                cache,
            },
        )?;
        Ok(tokens)
    }

    /// The conversation, and its cache if this engine can use it. Its media goes to `attachments`.
    pub fn load(
        &self,
        name: &str,
        attachments: &mut Attachments,
    ) -> Result<(Conversation, Option<SavedCache>), NodeError> {
        let saved = files::read_conversation(&self.folder, name)?;
        let Record {
            conversation,
            media,
        } = serde_json::from_value(saved.conversation).map_err(damaged)?;
        for media in media.values() {
            attachments.insert(media.read()?)?;
        }
        for id in conversation
            .history
            .messages()
            .iter()
            .flat_map(|message| &message.media)
        {
            attachments.item(id).map_err(damaged)?;
        }
        let engine = self.engine_identity()?;
        let is_usable = |cache: &SavedCache| {
            cache.engine == engine && cache.keys.len() <= self.settings.context_size
        };
        Ok((conversation, saved.cache.filter(is_usable)))
    }

    /// All that a saved cache depends on.
    fn engine_identity(&self) -> Result<String, NodeError> {
        let settings = &self.settings;
        let adapters = (settings.lora.iter())
            .map(|(path, scale)| Ok((files::model_fingerprint(path)?, scale)));
        let identity = json!({
            "model": files::model_fingerprint(&self.model)?,
            "lora": adapters.collect::<Result<Vec<_>, NodeError>>()?,
            "llama_cpp": Model::cache_format(),
            "cache_types": [settings.backend.cache_type_k, settings.backend.cache_type_v],
            "flash_attention": settings.backend.flash_attention,
            "slots": self.slots,
        });
        Ok(identity.to_string())
    }
}
