//! Changes the metadata of a test model.

use std::ops::Range;

use tempfile::NamedTempFile;
use test_support::model;

const KEY_COUNT: Range<usize> = 16..24;
const ALIGNMENT: usize = 32;
const STRING_TYPE: [u8; 4] = 8u32.to_le_bytes();

pub struct Gguf(pub Vec<u8>);

fn string(text: &str) -> Vec<u8> {
    [&(text.len() as u64).to_le_bytes(), text.as_bytes()].concat()
}

impl Gguf {
    pub fn of(name: &str) -> Self {
        Self(std::fs::read(model(name)).unwrap())
    }

    fn value_offset(&self, key: &str) -> usize {
        let key = string(key);
        let at = self.0.windows(key.len()).position(|bytes| bytes == key);
        at.expect("the model has this key") + key.len() + STRING_TYPE.len()
    }

    fn length_at(&self, offset: usize) -> u64 {
        u64::from_le_bytes(*self.0[offset..].first_chunk().unwrap())
    }

    pub fn with_integer(mut self, key: &str, value: u32) -> Self {
        let at = self.value_offset(key);
        self.0[at..at + 4].copy_from_slice(&value.to_le_bytes());
        self
    }

    pub fn with_text(mut self, key: &str, value: &str) -> Self {
        let (at, size) = (self.value_offset(key), self.0.len());
        self.0
            .splice(at..at + 8 + self.length_at(at) as usize, string(value));

        // One more key keeps the tensors aligned.
        let filler = |length| {
            [
                &string("filler")[..],
                &STRING_TYPE,
                &string(&" ".repeat(length)),
            ]
            .concat()
        };
        let aligns =
            |filler: &Vec<u8>| (self.0.len() + filler.len()) % ALIGNMENT == size % ALIGNMENT;
        let filler = (0..ALIGNMENT).map(filler).find(aligns).unwrap();
        let count = self.length_at(KEY_COUNT.start) + 1;
        self.0
            .splice(KEY_COUNT, count.to_le_bytes().into_iter().chain(filler));
        self
    }

    pub fn save(&self) -> NamedTempFile {
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, &self.0).unwrap();
        file
    }
}
