//! The one way from a config to an engine.

mod blueprint;
mod forecast;

pub use blueprint::{Blueprint, DEFAULT_RPC_TIMEOUT};
pub use forecast::Forecast;
