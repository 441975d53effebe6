//! Released names that nothing in the plugin uses. `tests/released` holds each path and signature.

mod methods;
mod standalone;

pub use standalone::ModelRequest;

pub use crate::ffi::{Guardable, WeightBuffers, c_path, owned_text, with_logged_cause};
pub use crate::os::exit::{is_exiting, stop_calls_at_exit};

pub mod cores {
    use std::sync::Arc;

    use engine::Health;

    pub use crate::cpu::threads::{
        Lease as Turn, Urgency, default_threads, threads_or, urgent_threads,
    };

    pub fn wait_for_turn(health: &Arc<Health>) -> Turn {
        crate::cpu::threads::lease(health, Default::default())
    }
}
