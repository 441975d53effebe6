//! Keeps a model from writing what the host takes for a signal.

const SENTINEL: &str = "<|text_end|>";

/// Removes NUL, which starts a channel tag, and the end-of-turn sentinel.
#[derive(Default)]
pub struct ForgeryFilter {
    /// How much of the sentinel the text ends with.
    matched: usize,
    /// How much of that `finish` has already let out.
    released: usize,
}

impl ForgeryFilter {
    pub fn push(&mut self, text: &str) -> String {
        let mut safe = String::with_capacity(text.len());
        for character in text.chars().filter(|&character| character != '\0') {
            if !SENTINEL[self.matched..].starts_with(character) {
                safe.push_str(&SENTINEL[self.released..self.matched]);
                *self = Self::default();
            }
            if SENTINEL[self.matched..].starts_with(character) {
                self.matched += 1;
            } else {
                safe.push(character);
            }
            if self.matched == SENTINEL.len() {
                // With nothing in its place, the text on both sides could join into another.
                safe.push(' ');
                *self = Self::default();
            }
        }
        safe
    }

    pub fn finish(&mut self) -> String {
        let start = std::mem::replace(&mut self.released, self.matched);
        SENTINEL[start..self.matched].to_owned()
    }
}
