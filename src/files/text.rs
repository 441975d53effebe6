//! Text files, as editors on any system save them.

use std::path::Path;

use super::disk::read_limited;
use super::error::{Fault, FileError};

const MAX_TEXT_FILE_BYTES: u64 = 16 << 20;

/// Reads UTF-8, UTF-16 or UTF-32. The result has no byte-order mark, and `\n` ends its lines.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    decode(&read_limited(path, MAX_TEXT_FILE_BYTES)?).map_err(|fault| fault.in_file(path))
}

pub fn decode(bytes: &[u8]) -> Result<String, Fault> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] => utf32(bytes, u32::from_be_bytes),
        // With no mark, UTF-16 shows in the zero byte of a first character that is ASCII.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    if text.contains('\0') {
        return Err(Fault::new("is not a text file: it holds NUL bytes"));
    }
    let text = text.trim_start_matches('\u{FEFF}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf8(bytes: &[u8]) -> Result<String, Fault> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let (valid, rest) = bytes.split_at(error.valid_up_to());
        let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
        Fault::new(format!(
            "is not UTF-8: line {line} has the byte 0x{:02X}; save the file as UTF-8",
            rest[0]
        ))
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Fault> {
    let (units, rest) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(units.iter().copied().map(unit)).collect();
    (text.ok().filter(|_| rest.is_empty())).ok_or_else(|| broken("UTF-16"))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Fault> {
    let (units, rest) = bytes.as_chunks();
    let text: Option<String> = (units.iter().copied().map(unit).map(char::from_u32)).collect();
    (text.filter(|_| rest.is_empty())).ok_or_else(|| broken("UTF-32"))
}

fn broken(encoding: &str) -> Fault {
    Fault::new(format!(
        "begins as {encoding} but holds a broken character; save the file as UTF-8"
    ))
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
