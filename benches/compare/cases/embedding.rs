//! Texts embedded a second.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use test_support::{EMBEDDING, Session, cosine};

use crate::bench::Bench;
use crate::plugin::open_node;
use crate::process::python;
use crate::row::{Measure, Row, SERVER};
use crate::server::Server;
use crate::texts;

const TEXTS: usize = 1000;
const WARM_UP_TEXTS: usize = 50;
/// The server packs one text per slot into a batch. Here, unlike in chat, flash attention helps it.
const SERVER_FLAGS: &str =
    "--embeddings --flash-attn on --parallel 16 --ctx-size 8192 --cache-ram 0";

/// Gives the seconds that it took, and at least the first embedding.
type Embedder<'a> = &'a dyn Fn(&[String]) -> (f64, Vec<f32>);

pub fn short_texts(bench: &Bench) -> Vec<Row> {
    let texts: Vec<_> = (0..TEXTS).map(|id| texts::speech(id, 6 + id % 9)).collect();
    let session = open_node(bench, EMBEDDING, json!({}));
    let server = Server::start(bench, SERVER_FLAGS);
    let mut onnx = python("onnx_embed.py", &[&bench.threads.to_string()]);
    let onnx = onnx.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let onnx = RefCell::new(onnx.expect("Python starts"));
    let sides: [Embedder; 3] = [
        &|it| timed(|| by_plugin(&session, it)),
        &|it| timed(|| by_server(&server, it)),
        &|it| by_onnx(&mut onnx.borrow_mut(), it),
    ];

    let [ours, theirs, first] = sides.map(|embed| embed(&texts[..WARM_UP_TEXTS]).1);
    let likeness = cosine(&ours, &theirs).min(cosine(&ours[..first.len()], &first));
    assert!(likeness > 0.999, "the embeddings differ");
    let rates = bench.interleave(sides, |embed, _| TEXTS as f64 / embed(&texts).0);
    onnx.into_inner().wait().expect("it ends with its input");
    let label = "Embedding 1,000 texts of 6 to 14 words";
    let row = Row::new(label, Measure::TextRate, &rates[0]);
    vec![
        row.against(SERVER, &rates[1]).target(2.0),
        row.against("ONNX Runtime, in f32", &rates[2]),
    ]
}

fn timed(embed: impl FnOnce() -> Vec<f32>) -> (f64, Vec<f32>) {
    let (start, values) = (Instant::now(), embed());
    (start.elapsed().as_secs_f64(), values)
}

fn by_onnx(script: &mut Child, texts: &[String]) -> (f64, Vec<f32>) {
    let (input, output) = (script.stdin.as_mut().zip(script.stdout.as_mut())).expect("pipes");
    writeln!(input, "{}", json!(texts)).expect("the script runs");
    let line = BufReader::new(output).lines().map_while(Result::ok).next();
    serde_json::from_str(&line.expect("an answer")).expect("JSON")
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
