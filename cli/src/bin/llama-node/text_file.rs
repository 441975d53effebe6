//! Reads text files as editors and shells of all systems write them.

use std::io::Read;
use std::path::Path;

use crate::error::{CliError, Result};

/// Reads UTF-8, or UTF-16 with a byte-order mark. The path `-` is standard input.
pub fn read(path: &Path) -> Result<String> {
    let bytes = if path == Path::new("-") {
        let mut bytes = Vec::new();
        std::io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    let bytes = bytes.map_err(|error| CliError::file(path, error))?;
    decode(bytes).map_err(|cause| CliError::file(path, format!("{cause}; save it as UTF-8")))
}

/// The lines that are not blank, without the spaces around them.
pub fn read_lines(path: &Path) -> Result<Vec<String>> {
    let text = read(path)?;
    let lines = text.split(['\r', '\n']).map(str::trim);
    let lines: Vec<_> = lines
        .filter(|line| !line.is_empty())
        .map(str::to_owned)
        .collect();
    if lines.is_empty() {
        return Err(CliError::file(path, "it holds no text"));
    }
    Ok(lines)
}

fn decode(bytes: Vec<u8>) -> std::result::Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let units: Vec<_> = pairs.iter().copied().map(unit).collect();
        let text = String::from_utf16(&units).ok().filter(|_| rest.is_empty());
        text.ok_or("it is not valid UTF-16")
    };
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] => utf16(u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = valid.split(|&byte| byte == b'\n').count();
            format!("line {line} is not valid UTF-8")
        })?,
    };
    if text.contains('\0') {
        return Err(
            "it holds NUL bytes, so it is binary, or UTF-16 with no byte-order mark".into(),
        );
    }
    // Files that were joined with `cat` have a mark at the start of each part.
    Ok(text.replace('\u{FEFF}', ""))
}
