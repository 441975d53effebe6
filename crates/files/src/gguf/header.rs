//! The header of a GGUF file: its metadata, and where its tensors lie.

use std::collections::HashMap;
use std::fmt::Display;
use std::io::{BufReader, Read, Seek};
use std::ops::Range;

use super::other_files::describe_other_file;
use super::tensor_types::block_layout;
use crate::error::Fault;

pub const MAGIC: &[u8] = b"GGUF";

const DEFAULT_ALIGNMENT: u64 = 32;
const MAX_KEYS: u64 = 1 << 16;
const MAX_TENSORS: u64 = 1 << 18;
const MAX_DIMENSIONS: u64 = 4;
/// For keys and tensor names. Longer values, such as templates, are skipped.
const MAX_NAME_BYTES: u64 = 1024;

const STRING: u64 = 8;
const ARRAY: u64 = 9;

#[derive(Debug)]
enum Value {
    Integer(u64),
    Text(String),
    Array { length: u64 },
}

#[derive(Debug)]
pub struct TensorInfo {
    pub name: String,
    pub shape: Vec<u64>,
    pub ggml_type: u32,
    /// Its bytes in the file. They are all there, and no other tensor shares them.
    pub data: Range<u64>,
}

#[derive(Debug)]
pub struct Header {
    metadata: HashMap<String, Value>,
    pub tensors: Vec<TensorInfo>,
    /// The size of the header itself.
    pub bytes: u64,
    pub file_bytes: u64,
}

impl Header {
    pub fn read(file: impl Read + Seek, file_bytes: u64) -> Result<Self, Fault> {
        let mut reader = Reader {
            file: BufReader::with_capacity(1 << 16, file),
            position: 0,
            file_bytes,
        };
        reader.signature()?;
        let tensor_count = reader.count(8, MAX_TENSORS, "tensors")?;
        let key_count = reader.count(8, MAX_KEYS, "metadata keys")?;
        let mut metadata = HashMap::new();
        for _ in 0..key_count {
            let key = reader.name()?;
            metadata.extend(reader.value()?.map(|value| (key, value)));
        }
        let tensors = (0..tensor_count).map(|_| reader.tensor());
        let mut header = Self {
            metadata,
            tensors: tensors.collect::<Result<_, _>>()?,
            bytes: reader.position,
            file_bytes,
        };
        header.place_tensors()?;
        Ok(header)
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        match self.metadata.get(key)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn integer(&self, key: &str) -> Option<u64> {
        match self.metadata.get(key)? {
            Value::Integer(integer) => Some(*integer),
            _ => None,
        }
    }

    pub fn array_length(&self, key: &str) -> Option<u64> {
        match self.metadata.get(key)? {
            Value::Array { length } => Some(*length),
            _ => None,
        }
    }

    pub fn architecture(&self) -> Option<&str> {
        self.text("general.architecture")
    }

    /// Turns offsets into places in the file, and checks that the file reaches that far.
    fn place_tensors(&mut self) -> Result<(), Fault> {
        let alignment = (self.integer("general.alignment")).unwrap_or(DEFAULT_ALIGNMENT);
        if !alignment.is_power_of_two() || alignment > u32::MAX.into() {
            return Err(Fault::damaged(format!("its alignment is {alignment}")));
        }
        let start = self.bytes.next_multiple_of(alignment);
        let mut end = self.bytes;
        for tensor in &mut self.tensors {
            let place = (start.checked_add(tensor.data.start))
                .zip(start.checked_add(tensor.data.end))
                .filter(|(first, _)| Some(*first) == end.checked_next_multiple_of(alignment));
            let (first, last) = place.ok_or_else(|| bad_tensor(&tensor.name, "is misplaced"))?;
            tensor.data = first..last;
            end = last;
        }
        if end > self.file_bytes {
            return Err(Fault::new(format!(
                "is cut short: it has {} of {end} bytes; download it again",
                self.file_bytes
            )));
        }
        Ok(())
    }
}

fn bad_tensor(name: &str, what: impl Display) -> Fault {
    Fault::damaged(format!("its tensor {name:?} {what}"))
}

/// Never reads or allocates past the end of the file, whatever the lengths in it say.
struct Reader<File> {
    file: BufReader<File>,
    position: u64,
    file_bytes: u64,
}

impl<File: Read + Seek> Reader<File> {
    fn advance(&mut self, bytes: u64) -> Result<(), Fault> {
        if bytes > self.file_bytes - self.position {
            return Err(Fault::new(format!(
                "is cut short: it ends after {} bytes, inside its header; download it again",
                self.file_bytes
            )));
        }
        self.position += bytes;
        Ok(())
    }

    fn skip(&mut self, bytes: u64) -> Result<(), Fault> {
        self.advance(bytes)?;
        Ok(self.file.seek_relative(bytes as i64)?)
    }

    fn integer(&mut self, width: usize) -> Result<u64, Fault> {
        self.advance(width as u64)?;
        let mut bytes = [0; 8];
        self.file.read_exact(&mut bytes[..width])?;
        Ok(u64::from_le_bytes(bytes))
    }

    fn count(&mut self, width: usize, limit: u64, what: &str) -> Result<u64, Fault> {
        let count = self.integer(width)?;
        if count > limit {
            let detail = format!("it claims {count} {what}; the limit is {limit}");
            return Err(Fault::damaged(detail));
        }
        Ok(count)
    }

    fn text(&mut self, length: u64) -> Result<String, Fault> {
        self.advance(length)?;
        let mut bytes = vec![0; length as usize];
        self.file.read_exact(&mut bytes)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn name(&mut self) -> Result<String, Fault> {
        let length = self.count(8, MAX_NAME_BYTES, "bytes in a name")?;
        self.text(length)
    }

    fn signature(&mut self) -> Result<(), Fault> {
        let mut start = Vec::new();
        (&mut self.file).take(256).read_to_end(&mut start)?;
        self.file.rewind()?;
        if start.is_empty() || !(start.starts_with(MAGIC) || MAGIC.starts_with(&start)) {
            return Err(Fault::new(match describe_other_file(&start) {
                Some(what) => format!("{what}; a GGUF file is needed"),
                None => "is not a GGUF file".to_owned(),
            }));
        }
        self.skip(MAGIC.len() as u64)?;
        match self.integer(4)? as u32 {
            2 | 3 => Ok(()),
            version if matches!(version.swap_bytes(), 2 | 3) => Err(Fault::new(
                "is a big-endian GGUF file; a little-endian one is needed",
            )),
            version => Err(Fault::new(format!(
                "has GGUF version {version}; versions 2 and 3 can be read"
            ))),
        }
    }

    /// Keeps integers, short strings and the lengths of arrays, and skips the rest.
    fn value(&mut self) -> Result<Option<Value>, Fault> {
        match self.integer(4)? {
            STRING => match self.integer(8)? {
                length @ ..=MAX_NAME_BYTES => return Ok(Some(Value::Text(self.text(length)?))),
                length => self.skip(length)?,
            },
            ARRAY => {
                let (kind, length) = (self.integer(4)?, self.integer(8)?);
                if kind == STRING {
                    for _ in 0..length {
                        let bytes = self.integer(8)?;
                        self.skip(bytes)?;
                    }
                } else {
                    self.skip(length.saturating_mul(scalar_width(kind)? as u64))?;
                }
                return Ok(Some(Value::Array { length }));
            }
            float @ (6 | 12) => self.skip(scalar_width(float)? as u64)?,
            kind => return Ok(Some(Value::Integer(self.integer(scalar_width(kind)?)?))),
        }
        Ok(None)
    }

    /// A tensor whose `data` is still relative to the first tensor.
    fn tensor(&mut self) -> Result<TensorInfo, Fault> {
        let name = self.name()?;
        let dimensions = self.count(4, MAX_DIMENSIONS, "dimensions in a tensor")?;
        let shape: Vec<u64> =
            ((0..dimensions).map(|_| self.integer(8))).collect::<Result<_, _>>()?;
        let ggml_type = self.integer(4)? as u32;
        let offset = self.integer(8)?;
        let (block_values, block_bytes) = block_layout(ggml_type).ok_or_else(|| {
            Fault::new(format!(
                "has a tensor {name:?} of type {ggml_type}, which this version of llama.cpp \
                 cannot run; choose another quantization"
            ))
        })?;
        let end = (shape.iter())
            .try_fold(1u64, |values, &size| values.checked_mul(size))
            .filter(|_| shape.first().unwrap_or(&1).is_multiple_of(block_values))
            .and_then(|values| (values / block_values).checked_mul(block_bytes))
            .and_then(|bytes| offset.checked_add(bytes))
            .ok_or_else(|| bad_tensor(&name, format!("has the impossible shape {shape:?}")))?;
        Ok(TensorInfo {
            name,
            shape,
            ggml_type,
            data: offset..end,
        })
    }
}

fn scalar_width(kind: u64) -> Result<usize, Fault> {
    match kind {
        0 | 1 | 7 => Ok(1),
        2 | 3 => Ok(2),
        4..=6 => Ok(4),
        10..=12 => Ok(8),
        _ => Err(Fault::damaged(format!("it has a value of type {kind}"))),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::gguf::Sample;

    fn read(bytes: &[u8]) -> Result<Header, String> {
        Header::read(Cursor::new(bytes), bytes.len() as u64).map_err(|fault| fault.to_string())
    }

    #[test]
    fn metadata_and_tensors_are_found() {
        let sample = Sample::model().text("long", &"x".repeat(5000));
        let bytes = sample.integer("n", 7).tensor("b", &[9.0]).bytes();
        let header = read(&bytes).unwrap();
        assert_eq!(header.architecture(), Some("llama"));
        assert_eq!((header.integer("n"), header.text("long")), (Some(7), None));
        let data = &header.tensors[1].data;
        assert_eq!(bytes[data.start as usize..], 9f32.to_le_bytes());
        assert_eq!(data.end, bytes.len() as u64);
    }

    #[test]
    fn a_cut_anywhere_is_called_a_cut() {
        let bytes = Sample::model().bytes();
        for end in 1..bytes.len() {
            assert!(read(&bytes[..end]).unwrap_err().contains("cut short"));
        }
    }

    #[test]
    fn no_changed_byte_causes_a_panic_or_a_tensor_outside_the_file() {
        let bytes = Sample::model().tensor("b", &[1.0]).bytes();
        for (index, value) in (0..bytes.len()).flat_map(|index| [(index, 0), (index, 0xFF)]) {
            let mut changed = bytes.clone();
            changed[index] = value;
            for tensor in read(&changed).iter().flat_map(|header| &header.tensors) {
                assert!(tensor.data.end <= bytes.len() as u64);
            }
        }
    }

    #[test]
    fn other_files_are_named() {
        for (bytes, what) in [
            (&b""[..], "is empty"),
            (b"\n<!DOCTYPE html><html>", "HTML page"),
            (b"version https://git-lfs.github.com/spec/v1", "LFS pointer"),
            (b"{\"error\": \"Entry not found\"}", "JSON"),
            (b"\x7B\x10\0\0\0\0\0\0{\"__metadata__\"", "safetensors"),
            (b"PK\x03\x04", "ZIP"),
            (b"tjgg\x03\0\0\0", "old GGML"),
            (&[0; 64], "zeros"),
            (b"GGUF\x01\0\0\0", "version 1"),
            (b"GGUF\0\0\0\x03", "big-endian"),
            (b"hello", "not a GGUF"),
        ] {
            let fault = read(bytes).unwrap_err();
            assert!(fault.contains(what), "{fault}");
        }
    }
}
