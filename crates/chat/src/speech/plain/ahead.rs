//! Looking ahead in text that is still growing.

/// The text that is not yet read, and whether more of it is worth waiting for.
#[derive(Clone, Copy)]
pub struct Ahead<'a> {
    pub text: &'a str,
    pub is_all: bool,
}

impl Ahead<'_> {
    /// `None` asks for more text. The end of the text reads as a line break.
    pub fn char_at(self, index: usize) -> Option<char> {
        (self.text[index..].chars().next()).or(self.is_all.then_some('\n'))
    }

    /// Where the run of characters from `index` ends.
    pub fn run_end(self, index: usize, is_in_run: impl Fn(char) -> bool) -> Option<usize> {
        let length = self.text[index..].find(|it| !is_in_run(it));
        (length.map(|length| index + length)).or(self.is_all.then_some(self.text.len()))
    }

    pub fn starts_with(self, prefix: &str) -> Option<bool> {
        let is_undecided = !self.is_all && prefix.len() > self.text.len();
        (!(is_undecided && prefix.starts_with(self.text))).then(|| self.text.starts_with(prefix))
    }
}
