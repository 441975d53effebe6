//! Factories for a plugin that could not be opened.
//!
//! With no factories the host would say only that a node type is unknown. These make session
//! creation fail with the cause.

use abi_stable::sabi_trait::TD_Opaque;
use abi_stable::std_types::{RErr, RResult, RString, RVec};
use remotemedia_plugin_sdk::{FfiNodeBox, FfiNodeFactory, FfiNodeFactory_TO, FfiNodeFactoryBox};

const NODE_TYPES: [&str; 4] = [
    "LlamaCppGenerationNode",
    "LlamaCppEmbeddingNode",
    "LlamaCppActivationNode",
    "LlamaCppSteerNode",
];

struct Unavailable {
    node_type: &'static str,
    cause: &'static str,
}

impl FfiNodeFactory for Unavailable {
    fn node_type(&self) -> RString {
        self.node_type.into()
    }

    fn create(&self, _params: RString) -> RResult<FfiNodeBox, RString> {
        RErr(self.cause.into())
    }
}

pub fn factories(cause: &'static str) -> RVec<FfiNodeFactoryBox> {
    let factory =
        |node_type| FfiNodeFactory_TO::from_value(Unavailable { node_type, cause }, TD_Opaque);
    NODE_TYPES.into_iter().map(factory).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_declared_node_type_fails_with_the_cause() {
        let declared: Vec<_> = (include_str!("../../plugin.toml").split('"'))
            .filter(|word| word.starts_with("LlamaCpp"))
            .collect();
        let factories = factories("the disk is full");
        let offered: Vec<_> = factories.iter().map(|f| f.node_type()).collect();
        assert_eq!(offered, declared);
        for factory in &factories {
            let refusal = factory.create("{}".into()).err().into_option();
            assert_eq!(refusal.as_deref(), Some("the disk is full"));
        }
    }
}
