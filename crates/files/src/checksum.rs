//! SHA-256 of files, and the `model_sha256` param.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use sha2::{Digest, Sha256};

use super::disk;
use super::error::FileError;
use super::memo::FileMemo;

pub const SHA256_DIGITS: usize = 64;

pub fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub fn hex_digest(hasher: Sha256) -> String {
    let digest = hasher.finalize();
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Copies `source` to `target`. Gives the size and the SHA-256 of what passed.
pub fn copy_with_sha256(source: impl Read, target: impl Write) -> io::Result<(u64, String)> {
    let mut hasher = Sha256::new();
    let size = copy_and_hash(&mut hasher, source, target)?;
    Ok((size, hex_digest(hasher)))
}

pub fn copy_and_hash(
    hasher: &mut Sha256,
    source: impl Read,
    mut target: impl Write,
) -> io::Result<u64> {
    let (mut source, mut size) = (BufReader::with_capacity(1 << 18, source), 0);
    loop {
        let count = match source.fill_buf() {
            Ok([]) => return Ok(size),
            Ok(bytes) => {
                hasher.update(bytes);
                target.write_all(bytes)?;
                bytes.len()
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
            Err(error) => return Err(error),
        };
        source.consume(count);
        size += count as u64;
    }
}

pub fn file_sha256(path: &Path) -> Result<String, FileError> {
    let (file, _) = disk::open(path)?;
    let (_, sha256) = copy_with_sha256(file, io::sink()).map_err(FileError::reading(path))?;
    Ok(sha256)
}

/// The checksums that a user asks for: one for each shard, from the first on.
#[derive(Debug, Default, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pins(Vec<String>);

impl Pins {
    pub fn parse(param: Option<&str>) -> Result<Self, FileError> {
        let pins = param.into_iter().flat_map(|param| param.split(','));
        let pins = pins.map(|pin| {
            let digits = pin.trim().trim_start_matches("sha256:");
            if !is_hex(digits, SHA256_DIGITS) {
                let rule = "give 64 hexadecimal digits, or for a split model one such value \
                            for each shard, with commas between them";
                return Err(FileError::malformed("model_sha256", pin, rule));
            }
            Ok(digits.to_ascii_lowercase())
        });
        pins.collect::<Result<_, _>>().map(Self)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Compares a checksum that is already known.
    pub fn check(&self, shard: usize, file: &str, found: &str) -> Result<(), FileError> {
        match self.0.get(shard) {
            Some(wanted) if !wanted.eq_ignore_ascii_case(found) => Err(FileError::Checksum {
                file: file.to_owned(),
                found: found.to_owned(),
                wanted: wanted.clone(),
            }),
            _ => Ok(()),
        }
    }

    /// Reads each pinned shard once, and again only when it has changed.
    pub fn verify(&self, shards: &[impl AsRef<Path>]) -> Result<(), FileError> {
        static CHECKSUMS: FileMemo<String> = FileMemo::new();

        if self.count() > shards.len() {
            let rule = "it has more values than the model has files";
            return Err(FileError::malformed(
                "model_sha256",
                &self.0.join(","),
                rule,
            ));
        }
        for (index, shard) in shards.iter().take(self.count()).enumerate() {
            let path = shard.as_ref();
            let found = CHECKSUMS.get(path, || {
                tracing::info!("checking the SHA-256 of {}", path.display());
                file_sha256(path)
            })?;
            self.check(index, &path.display().to_string(), &found)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first example of FIPS 180-2.
    const ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

    #[test]
    fn a_pin_accepts_only_its_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "abc").unwrap();
        let verify = |pin: &str| Pins::parse(Some(pin))?.verify(&[file.path()]);
        verify(ABC).unwrap();
        verify(&format!(" sha256:{} ", ABC.to_uppercase())).unwrap();
        let error = verify(&"0".repeat(64)).unwrap_err().to_string();
        assert!(error.contains(ABC) && error.contains(&"0".repeat(64)));
        for bad in ["", "abc", &ABC.replace('a', "z"), &format!("{ABC},{ABC}")] {
            assert!(matches!(verify(bad), Err(FileError::Malformed { .. })));
        }
    }
}
