//! The `save` and `load` commands.

use std::collections::BTreeMap;
use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::GenerationNode;
use super::conversation::Conversation;
use crate::engine::generator::{Event, Goal, Hints};
use crate::engine::native::sys;
use crate::nodes::NodeError;
use crate::nodes::frames::Output;
use files::media::{Media, PixelLayout};
use files::{SavedCache, SavedConversation};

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
    NodeError::new(
        "file",
        format!("the saved conversation is damaged: {cause}"),
    )
}

impl GenerationNode {
    pub(super) fn save(&mut self, name: &str, output: &mut Output) -> Result<(), NodeError> {
        let folder = self.state_dir()?;
        let history = self.session.history();
        let ids = history.messages().iter().flat_map(|message| &message.media);
        let media = ids.map(|id| {
            Ok((
                id.clone(),
                SavedMedia::of(&self.attachments.item(id)?.media),
            ))
        });
        let record = Record {
            media: media.collect::<Result<_, NodeError>>()?,
            conversation: Conversation {
                history,
                ..self.session.conversation().clone()
            },
        };
        let cache = self.export(output).unwrap_or_else(|error| {
            tracing::warn!("the conversation is saved without its cache: {error}");
            None
        });
        let tokens = cache.as_ref().map_or(0, |cache| cache.keys.len());
        let conversation = json!(record);
        files::write_conversation(
            &folder,
            name,
            &SavedConversation {
                conversation,
                cache,
            },
        )?;
        output.json(json!({"kind": "saved", "name": name, "cached_tokens": tokens}));
        Ok(())
    }

    pub(super) fn load(&mut self, name: &str, output: &mut Output) -> Result<(), NodeError> {
        let saved = files::read_conversation(&self.state_dir()?, name)?;
        let record: Record = serde_json::from_value(saved.conversation).map_err(damaged)?;
        for media in record.media.values() {
            self.attachments.insert(media.read()?)?;
        }
        for id in record
            .conversation
            .history
            .messages()
            .iter()
            .flat_map(|message| &message.media)
        {
            self.attachments.item(id).map_err(damaged)?;
        }
        self.prefetch.stop();
        let engine = self.engine_identity()?;
        let cache = (saved.cache).filter(|cache| {
            cache.engine == engine && cache.keys.len() <= self.planner.context_size
        });
        let tokens = cache.as_ref().map_or(0, |cache| cache.keys.len());
        if let Some(cache) = cache {
            self.submitter.import(cache.keys, cache.state);
        }
        self.session.restore(record.conversation);
        self.forget_speech();
        output.json(json!({"kind": "loaded", "name": name, "cached_tokens": tokens}));
        Ok(())
    }

    fn state_dir(&self) -> Result<PathBuf, NodeError> {
        let folder = self.params.state_dir.as_deref().map(files::expand_home);
        folder.ok_or_else(|| NodeError::params("`save` and `load` need the param `state_dir`"))
    }

    /// The cache of all that the next turn's prompt is known to start with.
    fn export(&mut self, output: &Output) -> Result<Option<SavedCache>, NodeError> {
        let engine = self.engine_identity()?;
        let (session, planner) = (&self.session, &self.planner);
        let prompt = planner
            .prompts_before_words(session, &self.attachments, false)
            .pop();
        let Some(prompt) = prompt.filter(|prompt| !prompt.tokens.is_empty()) else {
            return Ok(None);
        };
        self.prefetch.stop();
        let (hints, interrupt) = (Hints::default(), Some(&output.interrupt));
        let job =
            (self.submitter).prefill(session, planner, prompt, Goal::Export, hints, interrupt)?;
        Ok(match job.next_event()? {
            Some(Event::Exported { keys, state }) => Some(SavedCache {
                engine,
                keys,
                state,
            }),
            _ => None,
        })
    }

    /// All that a saved cache depends on.
    fn engine_identity(&self) -> Result<String, NodeError> {
        let settings = &self.loaded.settings;
        let adapters = settings
            .lora
            .iter()
            .map(|(path, scale)| Ok((files::model_fingerprint(path)?, scale)));
        let identity = json!({
            "model": files::model_fingerprint(&self.loaded.model.path)?,
            "lora": adapters.collect::<Result<Vec<_>, NodeError>>()?,
            "llama_cpp": [env!("LLAMA_CPP_BUILD"), sys::LLAMA_STATE_SEQ_VERSION],
            "cache_types": [settings.backend.cache_type_k, settings.backend.cache_type_v],
            "flash_attention": settings.backend.flash_attention,
            "slots": self.submitter.generator.slot_count,
        });
        Ok(identity.to_string())
    }
}
