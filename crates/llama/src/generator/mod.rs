//! Generation: one context and one thread for all conversations on a model.

mod backend;
mod budget;
mod chain;
mod drafter;
mod handle;
mod sampler;
mod sampling;
mod setup;
mod watcher;
mod worker;
mod workload;

pub use budget::ReasoningBudget;
pub use drafter::{DrafterKind, DrafterRequest};
pub use handle::Generator;
pub use sampling::Sampling;
pub use setup::bare_context;
pub use workload::{Companions, Generation};
