//! Text files, as editors on any system save them.

use std::path::Path;

use super::disk::read_limited;
use super::error::{Fault, FileError};

const MAX_TEXT_FILE_BYTES: u64 = 16 << 20;

/// Reads UTF-8, UTF-16 or UTF-32. The result has no byte-order mark, and `\n` ends its lines.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    decode(&read_limited(path, MAX_TEXT_FILE_BYTES)?).map_err(|fault| fault.in_file(path))
}

#[derive(Debug, PartialEq)]
pub enum TextError {
    NotUtf8 {
        line: usize,
        byte: u8,
    },
    /// The name of the encoding that the file begins in.
    Broken(&'static str),
    Nul,
}

/// UTF-8, or UTF-16 or UTF-32 with a byte-order mark. The marks stay in the text.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    without_nul(match bytes {
        [0xFF, 0xFE, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] => utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?)
}

pub fn decode(bytes: &[u8]) -> Result<String, Fault> {
    let text = match bytes {
        // With no mark, UTF-16 shows in the zero byte of a first character that is ASCII.
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes).and_then(without_nul),
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes).and_then(without_nul),
        _ => decode_text(bytes),
    };
    let text = text.map_err(|error| {
        Fault::new(match error {
            TextError::NotUtf8 { line, byte } => format!(
                "is not UTF-8: line {line} has the byte 0x{byte:02X}; save the file as UTF-8"
            ),
            TextError::Broken(encoding) => {
                format!("begins as {encoding} but holds a broken character; save the file as UTF-8")
            }
            TextError::Nul => "is not a text file: it holds NUL bytes".into(),
        })
    })?;
    let text = text.trim_start_matches('\u{FEFF}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn without_nul(text: String) -> Result<String, TextError> {
    (!text.contains('\0')).then_some(text).ok_or(TextError::Nul)
}

fn utf8(bytes: &[u8]) -> Result<String, TextError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let (valid, rest) = bytes.split_at(error.valid_up_to());
        TextError::NotUtf8 {
            line: 1 + valid.iter().filter(|&&byte| byte == b'\n').count(),
            byte: rest[0],
        }
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(units.iter().copied().map(unit)).collect();
    (text.ok().filter(|_| rest.is_empty())).ok_or(TextError::Broken("UTF-16"))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks();
    let text: Option<String> = (units.iter().copied().map(unit).map(char::from_u32)).collect();
    (text.filter(|_| rest.is_empty())).ok_or(TextError::Broken("UTF-32"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_end_reads_alike() {
        let clean = "{{ café }}\n你好 🙂\n";
        for line_end in ["\n", "\r\n", "\r"] {
            let plain = clean.replace('\n', line_end);
            let marked = format!("\u{FEFF}{plain}");
            let wide = || marked.chars().map(u32::from);
            let mut files: Vec<Vec<u8>> = vec![
                wide().flat_map(u32::to_le_bytes).collect(),
                wide().flat_map(u32::to_be_bytes).collect(),
            ];
            for text in [&plain, &marked] {
                files.push(text.clone().into_bytes());
                files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
                files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            }
            for file in files {
                assert_eq!(decode(&file).unwrap(), clean, "{file:?}");
            }
        }
    }

    #[test]
    fn other_content_is_refused_with_its_cause() {
        let fault = |bytes: &[u8]| decode(bytes).unwrap_err().to_string();
        assert!(fault(b"one\ncaf\xE9\n").contains("line 2 has the byte 0xE9"));
        assert!(fault(b"\xFF\xFEa\0b").contains("UTF-16"));
        assert!(fault(b"GGUF\x03\0\0\0").contains("not a text file"));
    }
}
