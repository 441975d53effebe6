//! Texts embedded a second.

use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use test_support::{EMBEDDING, Session, cosine};

use crate::bench::Bench;
use crate::plugin::open_node;
use crate::row::{Measure, Row, SERVER};
use crate::server::Server;
use crate::texts;

const TEXTS: usize = 1000;
const WARM_UP_TEXTS: usize = 50;
/// The server packs one text per slot into a batch. Here, unlike in chat, flash attention helps it.
const SERVER_FLAGS: &str =
    "--embeddings --flash-attn on --parallel 16 --ctx-size 8192 --cache-ram 0";

type Embedder<'a> = &'a dyn Fn(&[String]) -> Vec<f32>;

pub fn short_texts(bench: &Bench) -> Vec<Row> {
    let texts: Vec<_> = (0..TEXTS).map(|id| texts::speech(id, 6 + id % 9)).collect();
    let session = open_node(bench, EMBEDDING, json!({}));
    let server = Server::start(bench, SERVER_FLAGS);
    let sides: [Embedder; 2] = [&|it| by_plugin(&session, it), &|it| by_server(&server, it)];

    let [ours, theirs] = sides.map(|embed| embed(&texts[..WARM_UP_TEXTS]));
    assert!(cosine(&ours, &theirs) > 0.999, "the embeddings differ");
    let [plugin, server] = bench.interleave(sides, |embed, _| {
        let start = Instant::now();
        let values = embed(&texts);
        assert_eq!(values.len(), ours.len() / WARM_UP_TEXTS * TEXTS);
        TEXTS as f64 / start.elapsed().as_secs_f64()
    });
    let row = Row::new(
        "Embedding 1,000 texts of 6 to 14 words",
        Measure::TextRate,
        &plugin,
    );
    vec![row.against(SERVER, &server).target(1.0)]
}

fn by_plugin(session: &Session, texts: &[String]) -> Vec<f32> {
    let reply = session.json(json!({"texts": texts})).ok();
    reply.tensors().remove(0).values
}

/// Base64 spares the server the printing of each number.
fn by_server(server: &Server, texts: &[String]) -> Vec<f32> {
    let request = json!({"input": texts, "encoding_format": "base64"});
    let response: Value =
        serde_json::from_reader(server.post("/v1/embeddings", &request)).expect("JSON");
    let items = response["data"].as_array().expect("a list of embeddings");
    let decode = |item: &Value| BASE64_STANDARD.decode(item["embedding"].as_str()?).ok();
    let bytes: Option<Vec<_>> = items.iter().map(decode).collect();
    let bytes = bytes.expect("Base64").concat();
    let numbers = bytes.as_chunks().0.iter();
    numbers.map(|bytes| f32::from_le_bytes(*bytes)).collect()
}
