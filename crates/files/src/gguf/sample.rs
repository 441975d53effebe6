//! Writes small GGUF files for tests.

use std::path::{Path, PathBuf};

#[derive(Default)]
pub struct Sample {
    keys: Vec<Vec<u8>>,
    tensors: Vec<Vec<u8>>,
    data: Vec<u8>,
}

fn string(text: &str) -> Vec<u8> {
    [&(text.len() as u64).to_le_bytes(), text.as_bytes()].concat()
}

fn pad(bytes: &mut Vec<u8>) {
    bytes.resize(bytes.len().next_multiple_of(32), 0);
}

impl Sample {
    pub fn of(architecture: &str) -> Self {
        Self::default().text("general.architecture", architecture)
    }

    pub fn model() -> Self {
        Self::of("llama").tensor("token_embd.weight", &[1.0, 2.0])
    }

    pub fn text(self, key: &str, value: &str) -> Self {
        self.key(key, 8, &string(value))
    }

    pub fn integer(self, key: &str, value: u16) -> Self {
        self.key(key, 2, &value.to_le_bytes())
    }

    fn key(mut self, key: &str, kind: u32, value: &[u8]) -> Self {
        (self.keys).push([&string(key)[..], &kind.to_le_bytes(), value].concat());
        self
    }

    pub fn tensor(mut self, name: &str, values: &[f32]) -> Self {
        pad(&mut self.data);
        let mut info = string(name);
        info.extend(1u32.to_le_bytes());
        info.extend((values.len() as u64).to_le_bytes());
        info.extend(super::TYPE_F32.to_le_bytes());
        info.extend((self.data.len() as u64).to_le_bytes());
        self.tensors.push(info);
        (self.data).extend(values.iter().flat_map(|value| value.to_le_bytes()));
        self
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = b"GGUF\x03\0\0\0".to_vec();
        bytes.extend((self.tensors.len() as u64).to_le_bytes());
        bytes.extend((self.keys.len() as u64).to_le_bytes());
        bytes.extend(self.keys.iter().chain(&self.tensors).flatten());
        pad(&mut bytes);
        bytes.extend(&self.data);
        bytes
    }

    pub fn save(&self, folder: &Path, name: &str) -> PathBuf {
        let path = folder.join(name);
        std::fs::write(&path, self.bytes()).unwrap();
        path
    }
}
