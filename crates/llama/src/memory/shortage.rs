//! The errors for memory that is short: our own refusal, and llama.cpp's failures.

use engine::{EngineError, NativeError};

use super::machine::Room;
use super::report::{name_of, parts};
use super::usage::{Item, Part, Place, Usage};

/// llama.cpp tells of a failed allocation only in words.
const FAILED_ALLOCATION: [&str; 3] = ["to alloc", "OutOfDeviceMemory", "out of memory"];
/// Every refusal for a device names this param, and no other refusal does.
const OFFLOAD: &str = "backend.gpu_offload";

/// Whether an allocation failed, or the plan says that one on a device would.
pub fn is_shortage(error: &EngineError) -> bool {
    let has_failed = |cause: &str| FAILED_ALLOCATION.iter().any(|words| cause.contains(words));
    match error {
        EngineError::Context(NativeError(cause)) => has_failed(cause) || cause.contains(OFFLOAD),
        EngineError::Load { cause, .. } => has_failed(cause),
        _ => false,
    }
}

/// Says that the items which count do not fit, and which param to change.
pub(super) fn refusal(
    usage: &Usage,
    place: Place,
    room: Room,
    counts: impl Fn(&Item) -> bool,
) -> EngineError {
    let mib = |bytes: u64| bytes.div_ceil(1 << 20);
    let parts = parts(usage, place, counts);
    let sizes: Vec<_> = parts
        .iter()
        .map(|(&part, &bytes)| format!("{} {}", in_words(part), mib(bytes)))
        .collect();
    let others = match room.other_engines >> 20 {
        0 => String::new(),
        others => format!(" beside the {others} MiB of other engines"),
    };
    let do_weights_fit = parts
        .get(&Part::Weights)
        .is_none_or(|&bytes| bytes < room.left());
    let remedy = match (do_weights_fit, place) {
        (true, None) => "lower context_size, batch_size or backend.parallel".into(),
        (true, Some(_)) => {
            format!("lower context_size, batch_size, backend.parallel or {OFFLOAD}")
        }
        (false, None) => "give model_path a smaller model or quantization".into(),
        (false, Some(_)) => format!("lower {OFFLOAD}, or set it to \"auto\""),
    };
    EngineError::Context(NativeError(format!(
        "it needs {} MiB on {} ({}), but {} MiB are free{others}; {remedy}",
        mib(parts.values().sum()),
        name_of(place),
        sizes.join(", "),
        room.left() >> 20,
    )))
}

fn in_words(part: Part) -> &'static str {
    match part {
        Part::Weights => "weights",
        Part::Lora => "LoRA",
        Part::KvCache => "KV cache",
        Part::RecurrentState => "recurrent state",
        Part::Compute => "compute buffers",
        Part::Drafter => "drafter",
        Part::Projector => "projector",
        Part::Checkpoints => "checkpoints",
        Part::ParkedConversations => "parked conversations",
    }
}
