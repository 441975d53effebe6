//! Downloads that survive a bad network, for the hub and for a release's companions.

mod client;
mod download;
mod error;
mod proxy;
mod retry;

pub use client::HttpClient;
pub use download::{Download, Notice};
pub use error::HttpError;
pub(crate) use retry::retrying;
