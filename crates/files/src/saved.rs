//! The file of a saved conversation.
//!
//! ```text
//! llama-cpp conversation 1
//! sha256 <of all that follows this line>
//! {"conversation": …, "cache": null or {"engine": …, "keys": […]}}
//! <the cache's state, to the end of the file>
//! ```

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::checksum::hex_digest;
use super::disk;
use super::error::{Fault, FileError};

const SIGNATURE: &str = "llama-cpp conversation ";
const FORMAT_VERSION: u32 = 1;
const EXTENSION: &str = "conversation";
const MAX_NAME_BYTES: usize = 128;
const MAX_RECORD_BYTES: u64 = 1 << 30;
const MAX_HEADER_LINE_BYTES: u64 = 128;

#[derive(Debug, Clone, PartialEq)]
pub struct SavedConversation {
    /// History, system prompt and whatever else the node keeps.
    pub conversation: Value,
    pub cache: Option<SavedCache>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SavedCache {
    /// Identifies the model, the llama.cpp build and the cache types that `state` is valid for.
    pub engine: String,
    /// What each cached position holds.
    pub keys: Vec<u64>,
    pub state: Vec<u8>,
}

/// The third line of the file.
#[derive(Serialize, Deserialize)]
struct Record<'a> {
    conversation: Cow<'a, Value>,
    cache: Option<CacheRecord<'a>>,
}

#[derive(Serialize, Deserialize)]
struct CacheRecord<'a> {
    engine: Cow<'a, str>,
    keys: Cow<'a, [u64]>,
}

/// Saves atomically, and creates `state_dir` if need be.
pub fn write_conversation(
    state_dir: &Path,
    name: &str,
    saved: &SavedConversation,
) -> Result<(), FileError> {
    let path = path_of(state_dir, name)?;
    let text = encode_text(saved).map_err(|fault| fault.in_file(&path))?;
    disk::replace_atomically(&path, |file| {
        file.write_all(text.as_bytes())?;
        file.write_all(saved.state())
    })
}

pub fn read_conversation(state_dir: &Path, name: &str) -> Result<SavedConversation, FileError> {
    let path = path_of(state_dir, name)?;
    if path.is_symlink() {
        let fault = "is a symbolic link, which could lead out of state_dir";
        return Err(FileError::unusable(&path, fault));
    }
    let (file, size) = disk::open(&path).map_err(|error| match error {
        FileError::Missing(_) => FileError::NotSaved {
            name: name.to_owned(),
            folder: state_dir.to_owned(),
        },
        other => other,
    })?;
    decode(BufReader::new(file), size).map_err(|fault| fault.in_file(&path))
}

impl SavedConversation {
    fn state(&self) -> &[u8] {
        self.cache.as_ref().map_or(&[], |cache| &cache.state)
    }
}

fn path_of(state_dir: &Path, name: &str) -> Result<PathBuf, FileError> {
    let allowed = |c: char| {
        c.is_ascii_alphanumeric() || " -_.@+".contains(c) || !(c.is_ascii() || c.is_control())
    };
    let valid = (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.chars().all(allowed)
        && !name.starts_with('.')
        && !(cfg!(windows) && is_windows_device(name));
    if !valid {
        let rule = "use 1 to 128 bytes of letters, digits, spaces and - _ . @ +, with no dot first";
        return Err(FileError::malformed("conversation name", name, rule));
    }
    Ok(state_dir.join(format!("{name}.{EXTENSION}")))
}

/// Windows opens a device for these names, in any folder and with any extension.
fn is_windows_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name);
    let stem = stem.trim_end().to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    matches!(&*stem, "CON" | "PRN" | "AUX" | "NUL")
        || port.is_some_and(|port| port.chars().count() == 1 && port.starts_with(char::is_numeric))
}

/// The three lines of text that come before the state.
fn encode_text(saved: &SavedConversation) -> Result<String, Fault> {
    let unsavable = |cause| Fault::new(format!("cannot hold this conversation: {cause}"));
    let record = Record {
        conversation: Cow::Borrowed(&saved.conversation),
        cache: saved.cache.as_ref().map(|cache| CacheRecord {
            engine: Cow::Borrowed(&cache.engine),
            keys: Cow::Borrowed(&cache.keys),
        }),
    };
    let line = serde_json::to_string(&record).map_err(|error| unsavable(error.to_string()))? + "\n";
    // A good file must never be replaced by one that `decode` would refuse.
    if line.len() as u64 > MAX_RECORD_BYTES {
        let cause = format!("{} bytes; the limit is {MAX_RECORD_BYTES}", line.len());
        return Err(unsavable(cause));
    }
    serde_json::from_str::<Record>(&line).map_err(|error| unsavable(error.to_string()))?;

    let checksum = checksum_line(line.as_bytes(), saved.state());
    Ok(format!("{SIGNATURE}{FORMAT_VERSION}\n{checksum}{line}"))
}

fn checksum_line(record: &[u8], state: &[u8]) -> String {
    let hasher = Sha256::new().chain_update(record).chain_update(state);
    format!("sha256 {}\n", hex_digest(hasher))
}

pub fn decode(mut file: impl BufRead, size: u64) -> Result<SavedConversation, Fault> {
    let mut next_line = |limit| -> Result<Vec<u8>, Fault> {
        let mut line = Vec::new();
        (&mut file).take(limit).read_until(b'\n', &mut line)?;
        Ok(line)
    };
    check_version(&next_line(MAX_HEADER_LINE_BYTES)?)?;
    let checksum = next_line(MAX_HEADER_LINE_BYTES)?;
    let record = next_line(MAX_RECORD_BYTES)?;

    // One allocation, filled straight from the file; too large a file is an error, not an abort.
    let mut state = Vec::new();
    let most = size.saturating_sub(record.len() as u64);
    (state.try_reserve_exact(usize::try_from(most).unwrap_or(usize::MAX)))
        .map_err(|_| Fault::new(format!("has {size} bytes, more than fit in memory")))?;
    file.take(most).read_to_end(&mut state)?;

    if checksum != checksum_line(&record, &state).as_bytes() {
        return Err(Fault::damaged("its content does not match its checksum"));
    }
    let record: Record = serde_json::from_slice(&record).map_err(Fault::damaged)?;
    Ok(SavedConversation {
        conversation: record.conversation.into_owned(),
        cache: record.cache.map(|cache| SavedCache {
            engine: cache.engine.into_owned(),
            keys: cache.keys.into_owned(),
            state,
        }),
    })
}

fn check_version(line: &[u8]) -> Result<(), Fault> {
    let line = String::from_utf8_lossy(line);
    let version = (line.strip_prefix(SIGNATURE)).and_then(|rest| rest.strip_suffix('\n'));
    match version.and_then(|version| version.parse().ok()) {
        Some(FORMAT_VERSION) => Ok(()),
        Some(other) => Err(Fault::new(format!(
            "has format version {other}; this version of the plugin reads version {FORMAT_VERSION}"
        ))),
        None => Err(Fault::new("is damaged, or is not a saved conversation")),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use serde_json::json;

    use super::*;

    fn example() -> SavedConversation {
        SavedConversation {
            conversation: json!({"z": "two\nlines, \0 and 你好", "a": [1, 0.5]}),
            cache: Some(SavedCache {
                engine: "engine".into(),
                keys: vec![0, u64::MAX],
                state: b"\n\0\xFFstate\n".to_vec(),
            }),
        }
    }

    #[test]
    fn what_is_saved_comes_back() {
        let folder = tempfile::tempdir().unwrap();
        let state_dir = folder.path().join("not/yet/there");
        let mut saved = example();
        for name in ["call 1.2", "ana@example.org", "नमस्ते"] {
            write_conversation(&state_dir, name, &saved).unwrap();
            assert_eq!(read_conversation(&state_dir, name).unwrap(), saved);
            saved.cache = None;
        }
        let missing = read_conversation(&state_dir, "other");
        assert!(matches!(missing, Err(FileError::NotSaved { .. })));
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        let saved = example();
        let file = [encode_text(&saved).unwrap().as_bytes(), saved.state()].concat();
        let read = |bytes: &[u8]| decode(bytes, bytes.len() as u64);
        assert_eq!(read(&file).unwrap(), saved);
        for index in 0..file.len() {
            assert!(read(&file[..index]).is_err(), "cut at {index}");
            for bit in 0..8 {
                let mut flipped = file.clone();
                flipped[index] ^= 1 << bit;
                assert!(read(&flipped).is_err(), "bit {bit} of byte {index}");
            }
        }
        assert!(read(&[&file[..], b"x"].concat()).is_err());
    }

    #[test]
    fn a_later_version_is_named() {
        let fault = check_version(b"llama-cpp conversation 2\n").unwrap_err();
        assert!(fault.to_string().contains("format version 2"));
    }

    #[test]
    fn a_name_cannot_leave_the_folder() {
        let long = "n".repeat(MAX_NAME_BYTES + 1);
        for name in ["", "..", "../a", "/a", "a/b", "a\\b", "C:a", "a\0", &long] {
            assert!(path_of(Path::new("state"), name).is_err(), "{name:?}");
        }
        assert!(is_windows_device("nul.txt") && is_windows_device("COM1"));
        assert!(!is_windows_device("console") && !is_windows_device("company"));
    }

    #[test]
    fn a_conversation_too_deep_to_read_back_does_not_replace_the_file() {
        let folder = tempfile::tempdir().unwrap();
        write_conversation(folder.path(), "a", &example()).unwrap();
        let deep = SavedConversation {
            conversation: (0..200).fold(Value::Null, |inner, _| Value::Array(vec![inner])),
            cache: None,
        };
        assert!(write_conversation(folder.path(), "a", &deep).is_err());
        assert_eq!(read_conversation(folder.path(), "a").unwrap(), example());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
