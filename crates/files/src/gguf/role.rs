//! What a GGUF file is for.

use super::header::Header;
use crate::error::Fault;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum GgufRole {
    Model,
    Projector,
    Adapter,
    ControlVector,
}

impl GgufRole {
    /// Refuses a file that has another role, and says where that file belongs.
    pub(crate) fn require(self, header: &Header) -> Result<(), Fault> {
        let is_direction = |name: &str| name.starts_with("direction.");
        let found = match (header.architecture(), header.text("general.type")) {
            (Some("clip"), _) | (_, Some("mmproj")) => Self::Projector,
            (_, Some("adapter")) => Self::Adapter,
            (Some("controlvector"), _) => Self::ControlVector,
            (_, Some("imatrix")) => {
                let fault = format!("is an importance matrix, not {}", self.noun());
                return Err(Fault::new(fault));
            }
            _ if (header.tensors.iter()).any(|tensor| is_direction(&tensor.name)) => {
                Self::ControlVector
            }
            (Some(_), _) => Self::Model,
            (None, _) => return Err(Fault::new("names no architecture (general.architecture)")),
        };
        if found == self {
            return Ok(());
        }
        Err(Fault::new(format!(
            "is {}, not {}; it belongs in {}",
            found.noun(),
            self.noun(),
            found.param()
        )))
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Model => "a model",
            Self::Projector => "a multimodal projector",
            Self::Adapter => "a LoRA adapter",
            Self::ControlVector => "a control vector",
        }
    }

    fn param(self) -> &'static str {
        match self {
            Self::Model => "model_path",
            Self::Projector => "mmproj_path",
            Self::Adapter => "lora",
            Self::ControlVector => "the vectors of a steering node",
        }
    }
}
