//! Whole characters from bytes that are split anywhere.

/// Bytes that belong to no character are dropped: nothing can speak them.
#[derive(Default)]
pub struct Utf8Decoder {
    unfinished: Vec<u8>,
}

impl Utf8Decoder {
    pub fn push(&mut self, bytes: &[u8]) -> String {
        self.unfinished.extend_from_slice(bytes);
        let mut text = String::new();
        let mut tail: &[u8] = &[];
        for chunk in self.unfinished.utf8_chunks() {
            text.push_str(chunk.valid());
            tail = chunk.invalid();
        }
        let may_finish = std::str::from_utf8(tail).is_err_and(|error| error.error_len().is_none());
        let kept = if may_finish { tail.len() } else { 0 };
        self.unfinished.drain(..self.unfinished.len() - kept);
        text
    }
}
