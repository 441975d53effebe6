//! Reads text files as editors and shells of all systems write them.

use std::io::Read;
use std::path::Path;

use files::TextError;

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
    decode(&bytes).map_err(|cause| CliError::file(path, format!("{cause}; save it as UTF-8")))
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

fn decode(bytes: &[u8]) -> std::result::Result<String, String> {
    let text = files::decode_text(bytes).map_err(|error| match error {
        TextError::NotUtf8 { line, .. } => format!("line {line} is not valid UTF-8"),
        TextError::Broken(encoding) => format!("it is not valid {encoding}"),
        TextError::Nul => {
            "it holds NUL bytes, so it is binary, or UTF-16 with no byte-order mark".into()
        }
    })?;
    // Files that were joined with `cat` have a mark at the start of each part.
    Ok(text.replace('\u{FEFF}', ""))
}
