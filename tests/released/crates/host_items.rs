use std::sync::mpsc::RecvTimeoutError;

use llama_node::*;

use super::*;

#[test]
fn the_small_host() {
    items! {
        Plugin::open: fn(&Path) -> Result<Plugin, HostError>;
        Plugin::node_types: fn(&Plugin) -> Vec<String>;
        Plugin::create: fn(&Plugin, &str, &Value) -> Result<Node, HostError>;
        Plugin::start: fn(&Plugin, &str, &Value) -> Result<Node, HostError>;
        Node::initialize: fn(&Node) -> Result<(), HostError>;
        Node::call: fn(&Node, &Frame) -> Call;
        Node::call_encoded: fn(&Node, Vec<u8>) -> Call;
        Node::process: fn(&Node, &Frame) -> Result<Frame, HostError>;
        Node::process_multi: fn(&Node, &Frame) -> Result<Vec<Frame>, HostError>;
        Call::next_timed: fn(&mut Call) -> Option<Result<(Instant, Frame), HostError>>;
        Call::next_within: fn(&mut Call, Duration)
            -> Result<Option<Result<(Instant, Frame), HostError>>, RecvTimeoutError>;
    }
    enums! {
        HostError { Open { path: String, cause: String }, UnknownNodeType { 0: String },
            Node { 0: String } }
    }
    traits! {
        Call: Iterator<Item = Result<Frame, HostError>>, Send;
        HostError: Debug, Display, Send, Sync, std::error::Error;
        Node: Send, Sync;
    }
}
