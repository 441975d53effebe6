use llama_cpp_plugin::*;

use super::*;

#[test]
fn functions_and_constants() {
    let _: fn() -> Value = nodes::params::schema_of::<u8>;
    items! {
        nodes::NodeError::new: fn(&'static str, String) -> nodes::NodeError;
        nodes::NodeError::input: fn(String) -> nodes::NodeError;
        nodes::NodeError::params: fn(String) -> nodes::NodeError;
        nodes::NodeError::too_large: fn(&str, usize, usize) -> nodes::NodeError;
        nodes::NodeError::about: fn(nodes::NodeError, &str) -> nodes::NodeError;
        nodes::frames::Command::argument: fn(&nodes::frames::Command, &str) -> Option<&Value>;
        nodes::frames::Command::text: fn(&nodes::frames::Command, &str) -> Result<&str,
            llama_cpp_plugin::nodes::NodeError>;
        nodes::frames::Command::lacks: fn(&nodes::frames::Command, &str, &str)
            -> llama_cpp_plugin::nodes::NodeError;
        nodes::frames::Input::from_text: fn(String) -> Result<nodes::frames::Input,
            llama_cpp_plugin::nodes::NodeError>;
        nodes::frames::Input::from_json: fn(Value) -> Result<nodes::frames::Input,
            llama_cpp_plugin::nodes::NodeError>;
        nodes::frames::Input::with_text_commands: fn(nodes::frames::Input) -> nodes::frames::Input;
        nodes::frames::Input::refuse: fn(&nodes::frames::Input, &str)
            -> llama_cpp_plugin::nodes::NodeError;
        nodes::frames::MOST_TEXT_BYTES: usize;
        nodes::frames::Output::send: fn(&mut nodes::frames::Output,
            llama_cpp_plugin::nodes::frames::Frame) -> bool;
        nodes::frames::Output::json: fn(&mut nodes::frames::Output, Value) -> bool;
        nodes::frames::Output::error: fn(&mut nodes::frames::Output,
            &llama_cpp_plugin::nodes::NodeError) -> bool;
        nodes::frames::SENTINEL: &str;
        nodes::frames::SPOKEN_CHANNEL: &str;
        nodes::params::ALIASES: [(&str, &str); 5];
        nodes::params::abridged: fn(&Value) -> String;
        nodes::params::allowed: fn(&Value) -> String;
        nodes::params::normalized: fn(Value, &Value) -> Result<Map<String, Value>,
            llama_cpp_plugin::nodes::NodeError>;
        nodes::params::parse: fn(Value) -> Result<u8, llama_cpp_plugin::nodes::NodeError>;
        nodes::tensor::Tensor::vector: fn(Vec<f32>, Value) -> nodes::tensor::Tensor;
        nodes::tensor::Tensor::from_bytes: fn(&[u8], &str, Vec<usize>, Value)
            -> Result<nodes::tensor::Tensor, llama_cpp_plugin::nodes::NodeError>;
        nodes::tensor::Tensor::from_json: fn(Map<String, Value>) -> Result<nodes::tensor::Tensor,
            llama_cpp_plugin::nodes::NodeError>;
        nodes::tensor::Tensor::to_bytes: fn(&nodes::tensor::Tensor) -> Vec<u8>;
        nodes::tensor::Tensor::to_json: fn(&nodes::tensor::Tensor) -> Value;
    }
}

#[test]
fn fields() {
    structs! {
        nodes::NodeError { code: &'static str, message: String } [];
        nodes::frames::Command { name: String, payload: Map<String, Value> } [];
        nodes::frames::MediaFrame { kind: llama_cpp_plugin::nodes::frames::MediaKind,
            decode: Box<dyn FnOnce() -> Result< ::files::media::Media,
            ::files::media::MediaError> + Send> } [];
        nodes::frames::Output { deliver: &mut dyn FnMut(llama_cpp_plugin::nodes::frames::Frame)
            -> bool, interrupt: ::engine::Interrupt } [];
        nodes::tensor::Tensor { shape: Vec<usize>, values: Vec<f32>, metadata: Value } [];
    }
}

#[test]
fn variants() {
    enums! {
        nodes::frames::Frame { Text { channel: String, text: String }, Json { 0: Value },
            Tensor { 0: llama_cpp_plugin::nodes::tensor::Tensor,
            1: llama_cpp_plugin::nodes::tensor::TensorFormat }, EndOfText }
        nodes::frames::Input { Text { 0: String }, Json { 0: Map<String, Value> },
            Command { 0: llama_cpp_plugin::nodes::frames::Command },
            Tensor { 0: llama_cpp_plugin::nodes::tensor::Tensor },
            Media { 0: llama_cpp_plugin::nodes::frames::MediaFrame } }
        nodes::frames::MediaKind { Image, Video, Audio }
        nodes::tensor::TensorFormat { Tensor, Numpy, Json }
    }
}

#[test]
fn implemented_traits() {
    traits! {
        nodes::ActivationNode: Send, llama_cpp_plugin::nodes::Node;
        nodes::EmbeddingNode: Send, Sync, llama_cpp_plugin::nodes::Node;
        nodes::GenerationNode: Send, llama_cpp_plugin::nodes::Node;
        nodes::NodeError: Clone, Debug, Display, From< ::chat::ChatError>, From< ::engine::EngineError>,
            From< ::files::FileError>, From< ::files::media::MediaError>, From< ::grammar::GrammarError>,
            From< ::grammar::NativeError>, Send, Sync, std::error::Error;
        nodes::SteerNode: Send, llama_cpp_plugin::nodes::Node;
        nodes::frames::Command: Send, Sync;
        nodes::frames::Frame: Clone, Debug, Send, Sync;
        nodes::frames::Input: Send;
        nodes::frames::MediaFrame: Send;
        nodes::frames::MediaKind: Clone, Copy, Debug, PartialEq, Send, Sync;
        nodes::tensor::Tensor: Clone, Debug, DeserializeOwned, Send, Sync;
        nodes::tensor::TensorFormat: Clone, Copy, Debug, Default, DeserializeOwned, JsonSchema,
            PartialEq, Send, Serialize, Sync;
    }
}

#[test]
#[allow(dead_code, unused_imports)]
fn traits_and_aliases() {
    use llama_cpp_plugin::{Factory as _, nodes::Node as _, nodes::frames::Output as _};
}
