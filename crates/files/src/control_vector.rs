//! llama.cpp's control-vector file: a GGUF in which `direction.N` is added to block N's output.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::gguf::{MAGIC, TYPE_F32};

const VERSION: u32 = 3;
const ALIGNMENT: usize = 32;
const ARCHITECTURE: &str = "controlvector";
/// The architecture is the first key, so it lies within this many bytes.
const HEAD_BYTES: u64 = 128;

const VALUE_INT32: u32 = 5;
const VALUE_STRING: u32 = 8;

pub fn is_control_vector(path: &Path) -> bool {
    let mut head = Vec::new();
    let read = File::open(path).and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head));
    read.is_ok() && head.starts_with(MAGIC) && String::from_utf8_lossy(&head).contains(ARCHITECTURE)
}

pub fn encode_control_vector(
    model_architecture: &str,
    directions: &BTreeMap<u64, Vec<f32>>,
) -> Vec<u8> {
    let texts = [
        ("general.architecture", ARCHITECTURE),
        ("controlvector.model_hint", model_architecture),
    ];
    let mut file = Writer(MAGIC.to_vec());
    file.u32(VERSION)
        .size(directions.len())
        .size(texts.len() + 1);
    for (key, value) in texts {
        file.text(key).u32(VALUE_STRING).text(value);
    }
    file.text("controlvector.layer_count")
        .u32(VALUE_INT32)
        .u32(directions.len() as u32);

    let mut data = Writer(Vec::new());
    for (layer, values) in directions {
        let dimensions = 1;
        file.text(&format!("direction.{layer}"))
            .u32(dimensions)
            .size(values.len());
        file.u32(TYPE_F32).size(data.0.len());
        data.0
            .extend(values.iter().flat_map(|value| value.to_le_bytes()));
        data.align();
    }
    file.align();
    [file.0, data.0].concat()
}

struct Writer(Vec<u8>);

impl Writer {
    fn u32(&mut self, value: u32) -> &mut Self {
        self.0.extend(value.to_le_bytes());
        self
    }

    fn size(&mut self, value: usize) -> &mut Self {
        self.0.extend((value as u64).to_le_bytes());
        self
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.size(text.len()).0.extend(text.as_bytes());
        self
    }

    fn align(&mut self) {
        self.0.resize(self.0.len().next_multiple_of(ALIGNMENT), 0);
    }
}
