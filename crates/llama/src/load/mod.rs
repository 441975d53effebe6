//! The one way from a config to an engine, and the cache through which nodes share what it builds.

mod blueprint;
mod forecast;
pub mod shared;

pub use blueprint::{Blueprint, DEFAULT_RPC_TIMEOUT};
pub use forecast::Forecast;
