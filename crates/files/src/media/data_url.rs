//! Data URLs and base64, as clients write them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;

use super::error::{MediaError, check_encoded_size};

const SHOWN_CHARS: usize = 60;

/// The base64 text of a data URL.
pub fn payload(url: &str) -> Result<&str, MediaError> {
    let is_base64_header = |header: &str| {
        let scheme = header.get(..5).unwrap_or_default();
        let encoding = header.rsplit(';').next().unwrap_or_default();
        scheme.eq_ignore_ascii_case("data:") && encoding.trim().eq_ignore_ascii_case("base64")
    };
    match url.trim_start().split_once(',') {
        Some((header, payload)) if is_base64_header(header) => Ok(payload),
        _ => Err(MediaError::NotDataUrl(
            url.chars().take(SHOWN_CHARS).collect(),
        )),
    }
}

/// Takes both alphabets, with or without padding and line breaks.
pub fn decode_base64(text: &str) -> Result<Vec<u8>, MediaError> {
    let symbols = || text.bytes().filter(|byte| !byte.is_ascii_whitespace());
    check_encoded_size(symbols().filter(|&byte| byte != b'=').count() * 3 / 4)?;
    let decoded = STANDARD_PAD_INDIFFERENT.decode(text).or_else(|_| {
        let standard = symbols().map(|byte| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        });
        STANDARD_PAD_INDIFFERENT.decode(standard.collect::<Vec<_>>())
    });
    decoded.map_err(|error| MediaError::broken("base64 text", error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_bytes() {
        for url in [
            "data:image/png;base64,+/+/AQ==",
            "DATA:;BASE64,+/+/AQ",
            " data:audio/wav;rate=8000;base64,-_-_\r\nAQ==\n",
        ] {
            let bytes = decode_base64(payload(url).unwrap()).unwrap();
            assert_eq!(bytes, [0xFB, 0xFF, 0xBF, 1]);
        }
    }

    #[test]
    fn links_and_paths_are_refused() {
        for url in [
            "https://a.test/b;base64,AQ",
            "file:///a.png",
            "a.png",
            "data:,a",
            "dataé,",
            "",
        ] {
            assert_eq!(payload(url), Err(MediaError::NotDataUrl(url.to_owned())));
        }
        assert!(matches!(
            decode_base64("a*b"),
            Err(MediaError::Broken { .. })
        ));
    }
}
