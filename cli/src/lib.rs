//! A small RemoteMedia host: it opens a plugin file, creates its nodes and streams their frames.

mod host;

pub use host::{Call, HostError, Node, Plugin};
pub use remotemedia_plugin_sdk::types::RuntimeData as Frame;
