//! Recognizes the files that people get when they meant to get a GGUF.

/// Says what a file is from its first bytes, as the rest of a sentence about it.
pub fn describe_other_file(start: &[u8]) -> Option<&'static str> {
    let text = start.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(start);
    let text = text.trim_ascii_start();
    Some(match start {
        [] => "is empty",
        [b'l', b'm', b'g', b'g', ..]
        | [b'f', b'm', b'g', b'g', ..]
        | [b't', b'j', b'g', b'g', ..] => {
            "is in the old GGML format, which llama.cpp no longer reads"
        }
        [b'P', b'K', 3, 4, ..] => "is a ZIP archive, such as a PyTorch checkpoint or a .npz file",
        [0x1F, 0x8B, ..] => "is compressed with gzip",
        [_, _, _, _, 0, 0, 0, 0, b'{', ..] => {
            "is a safetensors file, which must be converted first"
        }
        [0, 0, 0, 0, 0, 0, 0, 0, ..] => "begins with zeros, as an unfinished download does",
        _ if text.starts_with(b"version https://git-lfs") => {
            "is a Git LFS pointer, not the file itself (`git lfs pull` fetches that)"
        }
        _ if text.starts_with(b"<") => {
            "is an HTML page (the link led to a page about the file, or to a login or error page)"
        }
        _ if text.starts_with(b"{") => "is JSON text, perhaps a server's error message",
        _ => return None,
    })
}
