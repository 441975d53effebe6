//! One tile of a picture, through SmolVLM's projector.

use std::io::Cursor;

use base64::prelude::{BASE64_STANDARD, Engine};
use image::{ImageFormat, Rgb, RgbImage};
use serde_json::{Value, json};
use test_support::figures::{median, ms};
use test_support::{GENERATION, model};

use crate::bench::Bench;
use crate::plugin::{open_node, request};
use crate::row::{Measure, Row};

pub fn one_tile(bench: &Bench) -> Vec<Row> {
    let backends = [
        json!({}),
        json!({"kernels": "ggml", "flash_attention": true}),
        json!({"kernels": "ggml", "flash_attention": false}),
    ];
    let sessions = backends.map(|backend| {
        let params = json!({
            "mmproj_path": model("smolvlm-projector"),
            "image_max_tokens": 64,
            "max_tokens": 1,
            "backend": backend,
        });
        open_node(bench, GENERATION, params)
    });
    let [ours, flash, plain] = bench.interleave(sessions, |session, repeat| {
        let turn = request(session, question(repeat));
        ms(turn.ended - turn.sent)
    });
    let stock = if median(&flash) < median(&plain) {
        flash
    } else {
        plain
    };
    let row = Row::new("The first token after one tile", Measure::Wait, &ours);
    vec![row.against("ggml's kernels", &stock).target(1.5)]
}

/// Each has a picture of its own, which no cache holds.
fn question(number: usize) -> Value {
    let picture = RgbImage::from_fn(512, 512, |x, y| Rgb([x as u8, y as u8, number as u8]));
    let mut png = Cursor::new(Vec::new());
    picture.write_to(&mut png, ImageFormat::Png).expect("a PNG");
    let url = format!(
        "data:image/png;base64,{}",
        BASE64_STANDARD.encode(png.into_inner())
    );
    let content = json!([{"type": "image_url", "image_url": {"url": url}}, {"type": "text", "text": "What is it?"}]);
    json!({"messages": [{"role": "user", "content": content}]})
}
