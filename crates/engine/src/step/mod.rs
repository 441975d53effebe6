//! Runs what the scheduler picked: prefill, decode with drafts, sampling, and recovery.

mod batch;
mod decode;
mod draft;
mod faults;
mod prefill;
mod sample;

pub use batch::batch_mates;
pub use decode::Decoder;
pub use faults::Faults;
pub use prefill::prefill;
