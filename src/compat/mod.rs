//! The Rust items of release 0.1 under their old paths. Nothing in the plugin uses them.
//!
//! `tests/released` holds each path and signature.

#![allow(deprecated)]

mod generator;
mod grammars;

macro_rules! old_modules {
    ($($module:item)*) => {$(
        #[doc(hidden)]
        #[deprecated(note = "internal to the plugin; use `nodes` and `Factory`")]
        $module
    )*};
}

old_modules! {
    pub mod chat {
        pub use ::chat::{
            ChatError, ChatTemplate, Ending, History, Jinja, MEDIA_MARKER, Message, ModelTemplates,
            Prompt, RenderRequest, RoleFormat, RoleTemplate, TemplateParam, ToolCall, ToolChoice,
            ToolKind, ToolSpec, Toolbox, builtin_names,
        };
    }

    pub mod stream {
        pub use ::chat::{
            CallReader, DeclaredTool, Dialect, Event, ForgeryFilter, ReplyConfig, ReplyParser,
            SentenceChunker, open_reasoning,
        };
    }

    pub mod files {
        pub use ::files::{
            FileError, GgufRole, GgufSummary, SavedCache, SavedConversation, StoredVector,
            expand_home, inspect_gguf, model_fingerprint, read_conversation, read_text,
            read_vectors, resolve_gguf, resolve_model, write_conversation,
        };
    }

    pub mod media {
        pub use ::files::media::{Media, MediaError, PixelLayout};
    }

    pub mod engine {
        pub use ::engine::{EngineError, Interrupt, catch_panic, spawn};

        pub mod blocks {
            pub use llama::{Blocks, Selection};
        }

        pub mod cores {
            pub use llama::cores::{Turn, Urgency, default_threads, threads_or, wait_for_turn};

            /// Workers sleep by themselves.
            pub fn dismiss_workers() {}
        }

        pub mod encoder {
            pub use ::engine::encoding::{Pooling, Request, Source, Text};
            pub use llama::{Encoder, Framed, Framer, check_length};
        }

        pub mod generator {
            pub use ::engine::{Event, Finish, JobHandle, Owner, Steering, TapPlan};
            pub use llama::{DrafterKind, DrafterRequest, Sampling};

            pub use crate::compat::generator::{
                Drafting, Generation, Generator, Goal, Prompt, Request,
            };
        }

        pub mod grammar {
            pub use ::grammar::GrammarError;

            pub use crate::compat::grammars::{
                Constraint, GrammarSpec, ToolFormat, ToolFormatRequest,
            };
        }

        pub mod graph {
            pub use llama::{GraphNode, GraphWatcher};
        }

        pub mod native {
            pub use ::engine::{
                Decoded, Health, MemoryKind, NativeError, StatePart, Token, with_alarm,
            };
            pub use llama::{
                BackendHook, Batch, Context, ContextShape, Device, Guardable, Model, ModelRequest,
                Vocab, WeightBuffers, available_memory, c_path, cpu_variant, describe_machine,
                is_exiting, owned_text, set_backend_hook, stop_calls_at_exit, sys,
                with_logged_cause,
            };
        }

        pub mod projector {
            pub use llama::{MediaChunk, MediaPart, Projector};
        }

        pub mod settings {
            pub use llama::{
                BackendSettings, CacheType, ContextSettings, GpuOffload, Numa, NumaStrategy,
                OffloadMode,
            };
        }

        pub mod shared {
            pub use llama::shared::{file_key, get_or_build, release_unused};
        }
    }
}
