//! What `scripts/release/pack.py` put into this library.

use std::sync::LazyLock;

use serde::Deserialize;

use crate::file_set::{Checksum, FileSet};

/// The plugin and its CPU companions, as a tar packed with xz.
pub static ARCHIVE: &[u8] = include_bytes!(concat!(env!("PAYLOAD_DIR"), "/payload.tar.xz"));

#[derive(Deserialize)]
pub struct Index {
    /// The real plugin's file name.
    pub plugin: String,
    pub cpu: FileSet,
    pub cuda: Option<Cuda>,
}

/// The CUDA libraries, which are too large to travel in this file.
#[derive(Deserialize)]
pub struct Cuda {
    pub libraries: FileSet,
    /// The least that `cuDriverGetVersion` must report.
    pub driver_version: i32,
    /// The companions archive's path on the release server.
    pub archive_path: String,
    pub archive: Checksum,
}

pub fn index() -> Option<&'static Index> {
    static INDEX: LazyLock<Option<Index>> = LazyLock::new(|| {
        serde_json::from_str(include_str!(concat!(env!("PAYLOAD_DIR"), "/index.json")))
            .expect("pack.py writes a valid index")
    });
    INDEX.as_ref()
}
