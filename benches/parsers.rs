//! The time that the stream parsers take on a reply of the usual length, and on one ten times as
//! long. A parser that is linear takes about ten times as long on the second.

use std::hint::black_box;
use std::time::{Duration, Instant};

use chat::{
    DeclaredTool, Dialect, Event, ForgeryFilter, ReplyConfig, ReplyParser, SentenceChunker,
};
use serde_json::json;

/// 256 tokens, the default `max_tokens`.
const USUAL_BYTES: usize = 1024;
const TOKEN_BYTES: usize = 4;
const RUNS: usize = 201;

const PROSE: &str = "Dr. Lee paid 3.50 for tea, and left. 你好。 ";
const HERMES: &str = "<tool_call> arguments </think>";
const QWEN_XML: &str = "<tool_call> <function= </think>";

/// A reply is `start`, then `middle` as often as fits, then `end`.
struct Case {
    name: &'static str,
    /// The part of a template that tells its family.
    template: &'static str,
    parts: [&'static str; 3],
}

const fn case(name: &'static str, template: &'static str, parts: [&'static str; 3]) -> Case {
    Case {
        name,
        template,
        parts,
    }
}

const SAY: &str = r#"<tool_call>{"name": "say", "arguments": {"text": ""#;
const CASES: &[Case] = &[
    case("prose", HERMES, ["", PROSE, ""]),
    case("reasoning", HERMES, ["<think>", PROSE, "</think>Yes."]),
    case(
        "one `say`, JSON",
        HERMES,
        [SAY, r#"A \"word\"\n\u00e9. "#, "\"}}</tool_call>"],
    ),
    case(
        "one `say`, XML",
        QWEN_XML,
        [
            "<tool_call>\n<function=say>\n<parameter=text>\n",
            PROSE,
            "\n</parameter>\n</function>",
        ],
    ),
    case(
        "one `say`, Python",
        "<|tool_call_start|>",
        ["<|tool_call_start|>[say(text='", "It's so. ", "')]"],
    ),
    case(
        "many calls",
        HERMES,
        [
            "",
            r#"<tool_call>{"name": "say", "arguments": {"text": "Hi"}}</tool_call>"#,
            "",
        ],
    ),
    case(
        "starts of markers and stops",
        HERMES,
        ["", "<tool_cal<thin<|text_en\nUser", ""],
    ),
    case(
        "malformed blocks",
        HERMES,
        ["", r#"<tool_call>{"name": ]"#, ""],
    ),
    case(
        "a string that never ends",
        HERMES,
        [r#"<tool_call>{"name": ""#, PROSE, ""],
    ),
    case(
        "JSON that is no call",
        "<|start_header_id|> ipython",
        ["", r#"{"name": "Ada", "age": 36} "#, ""],
    ),
    case("white space", HERMES, ["<think></think>", " \n", "Yes."]),
    case("full stops", HERMES, ["", "1. A. ", ""]),
];

impl Case {
    fn reply(&self, bytes: usize) -> String {
        let [start, middle, end] = self.parts;
        [start, &middle.repeat(bytes / middle.len()), end].concat()
    }

    /// Passes a reply through all that a turn passes it through.
    fn time(&self, reply: &str) -> Duration {
        let mut parser = ReplyParser::new(ReplyConfig {
            stops: vec!["\nUser:".into()],
            tools: vec![DeclaredTool {
                name: "say".into(),
                parameters: json!({"properties": {"text": {"type": "string"}}}),
            }],
            dialect: Dialect::detect(Some(self.template)),
            ..ReplyConfig::default()
        });
        let (mut filter, mut chunker) = (ForgeryFilter::default(), SentenceChunker::default());
        let mut deliver = |event| {
            if let Event::Text(text) | Event::Say(text) = black_box(event) {
                black_box(chunker.push(&filter.push(&text)));
            }
        };
        let start = Instant::now();
        for token in reply.as_bytes().chunks(TOKEN_BYTES) {
            parser.push(token, false).into_iter().for_each(&mut deliver);
        }
        parser.finish(false).into_iter().for_each(deliver);
        start.elapsed()
    }
}

fn main() {
    println!("| Reply | 1 kB, µs | 10 kB, µs | Ratio of times | Ratio of lengths |");
    println!("|---|---|---|---|---|");
    for case in CASES {
        let replies = [USUAL_BYTES, 10 * USUAL_BYTES].map(|bytes| case.reply(bytes));
        // Other load on the machine interrupts long runs more often, so the fastest run counts.
        let runs: Vec<_> = (0..RUNS)
            .map(|_| replies.each_ref().map(|it| case.time(it)))
            .collect();
        let [usual, long] = [0, 1].map(|length| {
            let fastest = runs.iter().map(|run| run[length]).min();
            fastest.unwrap_or_default().as_secs_f64() * 1e6
        });
        let lengths = replies[1].len() as f64 / replies[0].len() as f64;
        println!(
            "| {} | {usual:.0} | {long:.0} | {:.1} | {lengths:.1} |",
            case.name,
            long / usual
        );
    }
}
