//! Tells models apart without reading their weights in full.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use sha2::{Digest, Sha256};

use super::summary::{Shard, read_shards};
use crate::checksum::{copy_and_hash, hex_digest};
use crate::error::FileError;
use crate::memo::FileMemo;

const SAMPLES_PER_TENSOR: u64 = 4;
const SAMPLE_BYTES: u64 = 1024;

/// A hash of each shard's size, its header and samples of every tensor. It is the same for a
/// moved or copied model, and differs for a fine-tune that has the same header.
pub fn model_fingerprint(path: &Path) -> Result<String, FileError> {
    static FINGERPRINTS: FileMemo<String> = FileMemo::new();

    let mut hasher = Sha256::new();
    for shard in read_shards(path)? {
        hasher.update(FINGERPRINTS.get(&shard.path, || {
            shard_fingerprint(&shard).map_err(FileError::reading(&shard.path))
        })?);
    }
    Ok(hex_digest(hasher))
}

fn shard_fingerprint(Shard { path, header }: &Shard) -> io::Result<String> {
    let mut file = File::open(path)?;
    let mut hasher = Sha256::new_with_prefix(header.file_bytes.to_le_bytes());
    copy_and_hash(&mut hasher, (&file).take(header.bytes), std::io::sink())?;
    let mut buffer = [0; SAMPLE_BYTES as usize];
    for tensor in &header.tensors {
        let size = tensor.data.end - tensor.data.start;
        let sample = &mut buffer[..size.min(SAMPLE_BYTES) as usize];
        let last_start = size - sample.len() as u64;
        for step in 0..SAMPLES_PER_TENSOR {
            let offset = last_start * step / (SAMPLES_PER_TENSOR - 1);
            file.seek(SeekFrom::Start(tensor.data.start + offset))?;
            file.read_exact(sample)?;
            hasher.update(&*sample);
        }
    }
    Ok(hex_digest(hasher))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gguf::Sample;

    #[test]
    fn a_copy_is_the_same_model_and_a_fine_tune_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let fingerprint = |name, weight| {
            let model = Sample::model().tensor("tuned", &[weight; 5000]);
            let path = model.tensor("last", &[1.0]).save(folder.path(), name);
            model_fingerprint(&path).unwrap()
        };
        assert_eq!(fingerprint("a", 0.5), fingerprint("copy", 0.5));
        assert_ne!(fingerprint("b", 0.5), fingerprint("tuned", 0.51));
    }
}
