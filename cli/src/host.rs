//! The host's side of the plugin ABI.

use std::path::Path;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use abi_stable::library::lib_header_from_path;
use abi_stable::sabi_trait::TD_Opaque;
use abi_stable::std_types::{RResult, RString, RVec};
use futures::executor::block_on;
use futures::future::{AbortHandle, abortable};
use remotemedia_plugin_sdk::{
    FfiNodeBox, FfiNodeFactoryBox, NodePluginRef, OutputSink, OutputSink_TO, rmp_serde,
};
use serde_json::Value;

use crate::Frame;

/// The real host's sink blocks once this many frames wait.
const SINK_CAPACITY: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum HostError {
    #[error("cannot open the plugin {path}: {cause}")]
    Open { path: String, cause: String },
    #[error("the plugin has no node of type {0}")]
    UnknownNodeType(String),
    #[error("{0}")]
    Node(String),
}

fn node_result<T>(result: RResult<T, RString>) -> Result<T, HostError> {
    result
        .into_result()
        .map_err(|message| HostError::Node(message.into()))
}

fn encode(frame: &Frame) -> Vec<u8> {
    rmp_serde::to_vec_named(frame).expect("every frame can be encoded")
}

fn decode(bytes: &[u8]) -> Result<Frame, HostError> {
    rmp_serde::from_slice(bytes)
        .map_err(|error| HostError::Node(format!("the node sent an undecodable frame: {error}")))
}

/// An open plugin file. It is never unloaded.
pub struct Plugin {
    factories: Vec<FfiNodeFactoryBox>,
}

impl Plugin {
    pub fn open(path: &Path) -> Result<Self, HostError> {
        // `load_from_file` keeps one root module per process, whatever the path.
        let root = lib_header_from_path(path)
            .and_then(|header| header.init_root_module::<NodePluginRef>())
            .map_err(|error| HostError::Open {
                path: path.display().to_string(),
                cause: error.to_string().trim().to_owned(),
            })?;
        Ok(Self {
            factories: root.list_factories()().into_vec(),
        })
    }

    pub fn node_types(&self) -> Vec<String> {
        self.factories
            .iter()
            .map(|factory| factory.node_type().into())
            .collect()
    }

    /// Validates the params and creates a node, which has not loaded its model yet.
    pub fn create(&self, node_type: &str, params: &Value) -> Result<Node, HostError> {
        let factory = self
            .factories
            .iter()
            .find(|factory| factory.node_type() == node_type)
            .ok_or_else(|| HostError::UnknownNodeType(node_type.to_owned()))?;
        node_result(factory.create(params.to_string().into())).map(Node)
    }

    /// Creates and initializes a node, as opening a session does.
    pub fn start(&self, node_type: &str, params: &Value) -> Result<Node, HostError> {
        let node = self.create(node_type, params)?;
        node.initialize()?;
        Ok(node)
    }
}

/// One node instance, which is one conversation.
pub struct Node(FfiNodeBox);

impl Node {
    pub fn initialize(&self) -> Result<(), HostError> {
        node_result(block_on(self.0.initialize("session".into(), "node".into())))
    }

    /// Starts a streaming call.
    pub fn call(&self, input: &Frame) -> Call {
        self.call_encoded(encode(input))
    }

    /// Starts a streaming call on bytes that need not be a valid frame.
    pub fn call_encoded(&self, input: Vec<u8>) -> Call {
        let (sender, frames) = sync_channel(SINK_CAPACITY);
        let sink = OutputSink_TO::from_value(ChannelSink(sender), TD_Opaque);
        let (future, abort) = abortable(self.0.process_streaming(input.into(), sink));
        let poller = std::thread::spawn(move || match block_on(future) {
            Ok(result) => node_result(result).map(drop),
            Err(_aborted) => Ok(()),
        });
        Call {
            frames,
            abort,
            poller: Some(poller),
        }
    }

    /// The ABI's one-frame entry point.
    pub fn process(&self, input: &Frame) -> Result<Frame, HostError> {
        decode(&node_result(block_on(
            self.0.process(encode(input).into()),
        ))?)
    }

    /// The ABI's entry point that returns all frames at once.
    pub fn process_multi(&self, input: &Frame) -> Result<Vec<Frame>, HostError> {
        node_result(block_on(self.0.process_multi(encode(input).into())))?
            .iter()
            .map(|bytes| decode(bytes))
            .collect()
    }
}

struct ChannelSink(SyncSender<(Instant, RVec<u8>)>);

impl OutputSink for ChannelSink {
    fn push(&self, bytes: RVec<u8>) -> RResult<(), RString> {
        self.0
            .send((Instant::now(), bytes))
            .map_err(|_| RString::from("the sink is closed"))
            .into()
    }
}

/// A running call, which yields the node's frames. Dropping it is a barge-in.
pub struct Call {
    frames: Receiver<(Instant, RVec<u8>)>,
    abort: AbortHandle,
    poller: Option<JoinHandle<Result<(), HostError>>>,
}

impl Call {
    /// The next frame and the moment that the node pushed it, or `None` at the end of the call.
    pub fn next_timed(&mut self) -> Option<Result<(Instant, Frame), HostError>> {
        self.next_within(Duration::MAX).unwrap_or(None)
    }

    /// Like [`Self::next_timed`], but gives up after `timeout`.
    #[allow(clippy::type_complexity)]
    pub fn next_within(
        &mut self,
        timeout: Duration,
    ) -> Result<Option<Result<(Instant, Frame), HostError>>, RecvTimeoutError> {
        match self.frames.recv_timeout(timeout) {
            Ok((pushed, bytes)) => Ok(Some(decode(&bytes).map(|frame| (pushed, frame)))),
            Err(RecvTimeoutError::Disconnected) => Ok(self.join().err().map(Err)),
            Err(timeout) => Err(timeout),
        }
    }

    fn join(&mut self) -> Result<(), HostError> {
        match self.poller.take().map(JoinHandle::join) {
            Some(Ok(result)) => result,
            Some(Err(_)) => Err(HostError::Node("the node's future panicked".into())),
            None => Ok(()),
        }
    }
}

impl Iterator for Call {
    type Item = Result<Frame, HostError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_timed()?.map(|(_, frame)| frame))
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.abort.abort();
        let _ = self.join();
    }
}
