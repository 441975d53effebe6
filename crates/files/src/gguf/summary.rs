//! Checks a whole model, shard by shard.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::header::Header;
use super::role::GgufRole;
use super::shards::shard_paths;
use crate::disk;
use crate::error::{Fault, FileError};
use crate::memo::FileMemo;

#[derive(Debug, Clone, PartialEq)]
pub struct GgufSummary {
    pub architecture: String,
    pub role: GgufRole,
    /// Every file, in order. A model that is not split has one.
    pub shards: Vec<PathBuf>,
    /// The size of all files together.
    pub file_bytes: u64,
    pub block_count: Option<u64>,
    pub embedding_length: Option<u64>,
    /// The context that the model was trained for.
    pub context_length: Option<u64>,
}

/// Checks that a file is a complete GGUF of the expected role. It reads headers only, and each
/// of them once while its file is unchanged.
pub fn inspect_gguf(path: &Path, expected: GgufRole) -> Result<GgufSummary, FileError> {
    let shards = read_shards(path)?;
    let first = &shards[0].header;
    expected
        .require(first)
        .map_err(|fault| fault.in_file(path))?;
    if shards.iter().all(|shard| shard.header.tensors.is_empty()) {
        return Err(FileError::unusable(path, "holds no weights, only metadata"));
    }
    let architecture = first.architecture().unwrap_or_default();
    let property = |name: &str| first.integer(&format!("{architecture}.{name}"));
    // llama.cpp divides by it unchecked, and no guard catches that.
    if property("full_attention_interval") == Some(0) {
        return Err(Fault::damaged("its full_attention_interval is 0").in_file(path));
    }
    Ok(GgufSummary {
        architecture: architecture.to_owned(),
        role: expected,
        file_bytes: shards.iter().map(|shard| shard.header.file_bytes).sum(),
        block_count: property("block_count"),
        embedding_length: property("embedding_length"),
        context_length: property("context_length"),
        shards: shards.iter().map(|shard| shard.path.clone()).collect(),
    })
}

/// The number of tokens in a model's tokenizer, if it has one.
pub fn vocabulary_size(path: &Path) -> Result<Option<u64>, FileError> {
    Ok(Shard::read(path)?
        .header
        .array_length("tokenizer.ggml.tokens"))
}

pub struct Shard {
    pub path: PathBuf,
    pub header: Arc<Header>,
}

impl Shard {
    fn read(path: &Path) -> Result<Self, FileError> {
        static HEADERS: FileMemo<Arc<Header>> = FileMemo::new();

        let header = HEADERS.get(path, || {
            let (file, size) = disk::open(path)?;
            let header = Header::read(file, size).map_err(|fault| fault.in_file(path))?;
            Ok(Arc::new(header))
        })?;
        let path = path.to_owned();
        Ok(Self { path, header })
    }

    /// Its number, from 1, and the number of shards.
    fn place(&self) -> (u64, u64) {
        match self.header.integer("split.count") {
            Some(count @ 2..) => {
                let index = self.header.integer("split.no").unwrap_or(0);
                (index.saturating_add(1), count)
            }
            _ => (1, 1),
        }
    }
}

/// The first shard and all that follow it.
pub fn read_shards(path: &Path) -> Result<Vec<Shard>, FileError> {
    let first = Shard::read(path)?;
    let (number, count) = first.place();
    if count == 1 {
        return Ok(vec![first]);
    }
    let unusable = |fault: String| FileError::unusable(path, fault);
    if number != 1 {
        return Err(unusable(format!(
            "is shard {number} of {count}; name the first, which ends in -00001-of-{count:05}.gguf"
        )));
    }
    let paths = shard_paths(path);
    if paths.len() as u64 != count || paths[0] != path {
        return Err(unusable(format!(
            "is the first of {count} shards; its name must end in -00001-of-{count:05}.gguf so \
             that the others can be found"
        )));
    }
    let read = |(number, path): (u64, &PathBuf)| match Shard::read(path) {
        Err(FileError::Missing(_)) => Err(unusable(format!(
            "is split into {count} shards, and shard {number} is missing: {}",
            path.display()
        ))),
        Ok(shard) if shard.place() != (number, count) => Err(FileError::unusable(
            path,
            format!("is not shard {number} of {count}, as its name says"),
        )),
        other => other,
    };
    (1..).zip(&paths).map(read).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gguf::Sample;

    #[test]
    fn a_file_of_another_role_is_sent_to_its_param() {
        let folder = tempfile::tempdir().unwrap();
        let adapter = Sample::of("llama").text("general.type", "adapter");
        for (sample, role, param) in [
            (Sample::of("clip"), GgufRole::Projector, "mmproj_path"),
            (adapter, GgufRole::Adapter, "lora"),
            (
                Sample::of("controlvector"),
                GgufRole::ControlVector,
                "vectors",
            ),
        ] {
            let path = sample.tensor("t", &[1.0]).save(folder.path(), param);
            assert_eq!(inspect_gguf(&path, role).unwrap().role, role);
            let error = inspect_gguf(&path, GgufRole::Model).unwrap_err();
            let cause = error.to_string().split_off(path.as_os_str().len());
            assert!(cause.contains("not a model") && cause.contains(param));
        }
    }

    #[test]
    fn a_split_model_needs_every_shard_under_its_name() {
        let folder = tempfile::tempdir().unwrap();
        let save = |index, name| {
            let shard = Sample::model().integer("split.count", 2);
            shard.integer("split.no", index).save(folder.path(), name)
        };
        let fault = |path: &Path| inspect_gguf(path, GgufRole::Model).unwrap_err().to_string();

        let first = save(0, "m-00001-of-00002.gguf");
        assert!(fault(&first).contains("shard 2 is missing"));
        let second = save(1, "m-00002-of-00002.gguf");
        assert!(fault(&second).contains("name the first"));
        assert!(fault(&save(0, "renamed.gguf")).contains("its name must end in"));
        let summary = inspect_gguf(&first, GgufRole::Model).unwrap();
        assert_eq!(summary.shards, [first.clone(), second]);

        Sample::model().save(folder.path(), "m-00002-of-00002.gguf");
        assert!(fault(&first).contains("is not shard 2 of 2"));
    }
}
