//! A model that tries to write a given reply, with the real grammar in force.
//!
//! It is a GPT-2 of one block whose weights are zero, so that its output at a position is the row
//! of its position table. That row holds the code of the token that is wanted next.

use serde_json::{Value, json};

use crate::{GENERATION, Reply, Session, merged, plugin};

const WIDTH: usize = 32;
const CODE_BITS: usize = WIDTH / 2;
const POSITIONS: usize = 16384;
/// After the bytes comes the one merge that llama.cpp insists on.
const END: usize = 257;

/// As a GGUF file numbers them.
#[derive(Clone, Copy)]
pub enum TokenKind {
    Normal = 1,
    Control = 3,
    UserDefined = 4,
}

pub struct Scripted {
    params: Value,
    /// The tokens besides the bytes.
    markers: Vec<(String, TokenKind)>,
}

impl Scripted {
    pub fn new(params: Value) -> Self {
        let defaults = json!({
            "temperature": 0, "repeat_penalty": 1, "max_tokens": 2000, "emit_stats": true,
            "context_size": POSITIONS, "batch_size": 128, "backend": {"threads": 1, "parallel": 1},
        });
        Self {
            params: merged(defaults, params),
            markers: Vec::new(),
        }
    }

    pub fn with_markers(mut self, texts: &[&str], kind: TokenKind) -> Self {
        (self.markers).extend(texts.iter().map(|&text| (text.to_owned(), kind)));
        self
    }

    /// A session whose model ends each reply at once.
    #[track_caller]
    pub fn silent(&self) -> Session {
        self.open(0, &[])
    }

    /// The model tries to answer `input` with `reply`. It ends any later reply at once.
    #[track_caller]
    pub fn turn(&self, input: Value, reply: &str) -> (Session, Reply) {
        let rendered = self.silent().render(input.clone());
        let prompt = rendered["tokens"].as_array().expect("tokens").len();
        let session = self.open(prompt - 1, &self.tokenize(reply));
        let reply = session.json(input).ended();
        (session, reply)
    }

    #[track_caller]
    pub fn says(&self, reply: &str) -> Reply {
        self.turn(json!({"prompt": "Question"}), reply).1
    }

    fn tokenize(&self, text: &str) -> Vec<usize> {
        let (mut tokens, mut rest) = (Vec::new(), text.as_bytes());
        while let Some(&byte) = rest.first() {
            let markers = self.markers.iter().zip(END + 1..);
            let fitting = markers.filter(|((text, _), _)| rest.starts_with(text.as_bytes()));
            let longest = fitting.map(|((text, _), token)| (text.len(), token)).max();
            let (length, token) = longest.unwrap_or((1, byte.into()));
            tokens.push(token);
            rest = &rest[length..];
        }
        tokens
    }

    #[track_caller]
    fn open(&self, start: usize, script: &[usize]) -> Session {
        let file = tempfile::Builder::new()
            .suffix(".gguf")
            .tempfile()
            .expect("a scratch file");
        std::fs::write(&file, self.model(start, script)).expect("room for a small model");
        let params = merged(self.params.clone(), json!({"model_path": file.path()}));
        let node = plugin().start(GENERATION, &params);
        let node = node.unwrap_or_else(|error| panic!("{error}"));
        Session { node }
    }

    fn model(&self, start: usize, script: &[usize]) -> Vec<u8> {
        let mut texts: Vec<String> = (0..=255).map(|byte| spelling(byte).into()).collect();
        let merge = format!("{} {}", texts[0xFE], texts[0xFF]);
        texts.extend([merge.replace(' ', ""), "<|endoftext|>".into()]);
        let mut kinds = [vec![TokenKind::Normal; END], vec![TokenKind::Control]].concat();
        texts.extend(self.markers.iter().map(|(text, _)| text.clone()));
        kinds.extend(self.markers.iter().map(|(_, kind)| kind));

        let mut file = Gguf::default();
        file.entry("general.architecture", STRING, &string("gpt2"));
        file.entry("tokenizer.ggml.model", STRING, &string("gpt2"));
        file.entry("tokenizer.ggml.pre", STRING, &string("gpt-2"));
        file.list(
            "tokenizer.ggml.tokens",
            STRING,
            texts.iter().map(|it| string(it)).collect(),
        );
        file.list("tokenizer.ggml.merges", STRING, vec![string(&merge)]);
        let kinds = kinds.iter().map(|&kind| (kind as i32).to_le_bytes().into());
        file.list("tokenizer.ggml.token_type", I32, kinds.collect());
        file.entry(
            "gpt2.attention.layer_norm_epsilon",
            F32,
            &1e-5f32.to_le_bytes(),
        );
        for (key, count) in [
            ("tokenizer.ggml.bos_token_id", END),
            ("tokenizer.ggml.eos_token_id", END),
            ("gpt2.block_count", 1),
            ("gpt2.context_length", POSITIONS),
            ("gpt2.embedding_length", WIDTH),
            ("gpt2.feed_forward_length", WIDTH),
            ("gpt2.attention.head_count", 1),
        ] {
            file.entry(key, U32, &(count as u32).to_le_bytes());
        }

        let wanted = |position: usize| {
            script
                .get(position.wrapping_sub(start))
                .map_or(END, |it| *it)
        };
        file.tensor(
            "position_embd.weight",
            POSITIONS,
            (0..POSITIONS).map(wanted).flat_map(code),
        );
        file.tensor(
            "output.weight",
            texts.len(),
            (0..texts.len()).flat_map(code),
        );
        file.tensor("token_embd.weight", texts.len(), std::iter::repeat(0.0));
        for norm in ["output_norm", "blk.0.attn_norm", "blk.0.ffn_norm"] {
            file.vector(&format!("{norm}.weight"), WIDTH, 1.0);
            file.vector(&format!("{norm}.bias"), WIDTH, 0.0);
        }
        for (name, rows) in [
            ("attn_qkv", 3),
            ("attn_output", 1),
            ("ffn_up", 1),
            ("ffn_down", 1),
        ] {
            file.tensor(
                &format!("blk.0.{name}.weight"),
                rows * WIDTH,
                std::iter::repeat(0.0),
            );
            file.vector(&format!("blk.0.{name}.bias"), rows * WIDTH, 0.0);
        }
        file.bytes()
    }
}

/// Each bit comes with its opposite, so that normalizing changes nothing.
fn code(token: usize) -> impl Iterator<Item = f32> {
    let sign = move |bit| if token >> bit & 1 == 1 { 1.0 } else { -1.0 };
    (0..CODE_BITS).map(sign).flat_map(|it| [it, -it])
}

/// Byte-level BPE spells a visible Latin-1 byte as itself, and the others from U+0100 up.
fn spelling(byte: u8) -> char {
    let is_hidden = |byte: &u8| matches!(byte, 0..=0x20 | 0x7F..=0xA0 | 0xAD);
    let moved = char::from_u32(256 + (0..byte).filter(is_hidden).count() as u32);
    moved.filter(|_| is_hidden(&byte)).unwrap_or(byte.into())
}

const U32: u32 = 4;
const I32: u32 = 5;
const F32: u32 = 6;
const STRING: u32 = 8;
const LIST: u32 = 9;

fn count(count: usize) -> [u8; 8] {
    (count as u64).to_le_bytes()
}

fn string(text: &str) -> Vec<u8> {
    [&count(text.len()), text.as_bytes()].concat()
}

#[derive(Default)]
struct Gguf {
    entries: Vec<Vec<u8>>,
    tensors: Vec<Vec<u8>>,
    data: Vec<u8>,
}

impl Gguf {
    fn entry(&mut self, key: &str, kind: u32, value: &[u8]) {
        (self.entries).push([&string(key)[..], &kind.to_le_bytes(), value].concat());
    }

    fn list(&mut self, key: &str, kind: u32, items: Vec<Vec<u8>>) {
        let value = [
            &kind.to_le_bytes()[..],
            &count(items.len()),
            &items.concat(),
        ]
        .concat();
        self.entry(key, LIST, &value);
    }

    fn tensor(&mut self, name: &str, rows: usize, values: impl Iterator<Item = f32>) {
        self.add(name, [WIDTH, rows], values);
    }

    fn vector(&mut self, name: &str, length: usize, value: f32) {
        self.add(name, [length, 1], std::iter::repeat(value));
    }

    fn add(&mut self, name: &str, [columns, rows]: [usize; 2], values: impl Iterator<Item = f32>) {
        let (axes, of_f32, offset) = (2u32.to_le_bytes(), [0; 4], count(self.data.len()));
        let parts = [
            &string(name)[..],
            &axes,
            &count(columns),
            &count(rows),
            &of_f32,
            &offset,
        ];
        self.tensors.push(parts.concat());
        (self.data).extend(values.take(columns * rows).flat_map(f32::to_le_bytes));
    }

    fn bytes(self) -> Vec<u8> {
        let counts = [count(self.tensors.len()), count(self.entries.len())].concat();
        let (entries, tensors) = (self.entries.concat(), self.tensors.concat());
        let mut file = [&b"GGUF\x03\0\0\0"[..], &counts, &entries, &tensors].concat();
        file.resize(file.len().next_multiple_of(32), 0);
        [file, self.data].concat()
    }
}
