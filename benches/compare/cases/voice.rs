//! The time from a recogniser's final text to the first clause, and what it costs the recogniser.

use std::io::{BufRead, BufReader, Write};
use std::ops::Range;
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::json;
use test_support::figures::ms;
use test_support::{GENERATION, Session, model};

use crate::bench::Bench;
use crate::plugin::Plugin;
use crate::process::{python, wait_until_idle};
use crate::row::{Measure, Row, SERVER};
use crate::server::ChatServer;
use crate::side::{Conversation, Load, Side};
use crate::speech::{self, Transcript};
use crate::texts;

const CLAUSE_TOKENS: usize = 8;
const MIN_NOTICE_SECONDS: f64 = 0.4;

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Foretold,
    JustForetold,
    Revised,
}

impl Ending {
    fn of(frames: &[Transcript]) -> Self {
        let letters = |frame: &Transcript| {
            let lower = frame.text.to_lowercase();
            lower.replace(|it: char| !it.is_alphanumeric(), "")
        };
        match frames {
            [.., partial, last] if letters(partial) == letters(last) => {
                if last.seconds - partial.seconds >= MIN_NOTICE_SECONDS {
                    Self::Foretold
                } else {
                    Self::JustForetold
                }
            }
            _ => Self::Revised,
        }
    }
}

fn load() -> Load {
    Load {
        reply_tokens: 2 * CLAUSE_TOKENS,
        ..Load::default()
    }
}

/// With the default drafting, which tries the reply to a revised partial.
fn plugin(bench: &Bench) -> Plugin<'_> {
    Plugin::start_with(bench, load(), json!({"speculative": {"kind": "auto"}}))
}

/// Milliseconds from the final text.
struct Waits {
    first_token: f64,
    clause: f64,
}

/// Sends the frames when they came.
fn replay(conversation: &mut dyn Conversation, frames: &[Transcript]) -> Waits {
    let start = Instant::now();
    let due =
        |frame: &Transcript| start + Duration::from_secs_f64(frame.seconds - frames[0].seconds);
    let (last, partials) = frames.split_last().expect("a final");
    for (partial, next) in partials.iter().zip(&frames[1..]) {
        std::thread::sleep(due(partial).saturating_duration_since(Instant::now()));
        // A client that has fallen behind skips to the latest.
        if Instant::now() < due(next) {
            conversation.partial_transcript(&partial.text);
        }
    }
    std::thread::sleep(due(last).saturating_duration_since(Instant::now()));
    let turn = conversation.final_transcript(&last.text);
    Waits {
        first_token: ms(turn.chunks[0] - due(last)),
        clause: ms(turn.chunks[CLAUSE_TOKENS - 1] - due(last)),
    }
}

pub fn first_clause(bench: &Bench) -> Vec<Row> {
    let plugin = plugin(bench);
    let server = ChatServer::start(bench, load());
    let ahead = ChatServer::start(bench, load()).sending_ahead();
    let (mut endings, mut samples) = (Vec::new(), <[Vec<Waits>; 4]>::default());
    for requests in speech::recorded() {
        // Each has a system prompt of its own, so that none finds another's turns in the cache.
        let sides: [(&dyn Side, bool, usize); 4] = [
            (&plugin, true, 0),
            (&plugin, false, 1),
            (&server, false, 0),
            (&ahead, true, 0),
        ];
        let conversations = sides.map(|(side, gets_partials, id)| {
            let mut conversation = side.open(&texts::system_prompt(id));
            conversation.say(texts::GREETING);
            (conversation, gets_partials)
        });
        let bench = Bench {
            repeats: bench.repeats.min(requests.len()),
            ..bench.clone()
        };
        let times = bench.interleave(conversations, |(conversation, gets_partials), index| {
            let frames = &requests[index];
            let first = if *gets_partials { 0 } else { frames.len() - 1 };
            replay(&mut **conversation, &frames[first..])
        });
        (samples.iter_mut().zip(times)).for_each(|(all, more)| all.extend(more));
        endings.extend(requests[..bench.repeats].iter().map(|it| Ending::of(it)));
    }

    let [plugin, unprepared, server, ahead] =
        (samples.each_ref()).map(|side| side.iter().map(|it| it.clause).collect::<Vec<_>>());
    let [plugin_token, _, server_token, _] =
        samples.map(|side| side.iter().map(|it| it.first_token).collect::<Vec<_>>());
    let mut rows = Vec::new();
    for (ending, label, target) in [
        (
            Ending::Foretold,
            "The final has the words of a partial 0.4 s or more before",
            Some(20.0),
        ),
        (
            Ending::JustForetold,
            "The same, less than 0.4 s before",
            None,
        ),
        (
            Ending::Revised,
            "The final revises the last partial",
            Some(2.0),
        ),
    ] {
        let chosen = |times: &[f64]| -> Vec<_> {
            let pairs = times.iter().zip(&endings).filter(|(_, it)| **it == ending);
            pairs.map(|(time, _)| *time).collect()
        };
        if endings.contains(&ending) {
            let row = Row::new(label, Measure::Wait, &chosen(&plugin));
            rows.push(Row {
                target,
                ..row.against(SERVER, &chosen(&server))
            });
            rows.push(row.against("llama-server, sent the partials", &chosen(&ahead)));
        }
        if endings.contains(&ending) && ending == Ending::Revised {
            let row = Row::new(
                "The same, first token",
                Measure::Wait,
                &chosen(&plugin_token),
            );
            rows.push(row.against(SERVER, &chosen(&server_token)));
        }
    }
    let row = Row::new("No partials", Measure::Wait, &unprepared);
    rows.push(row.against(SERVER, &server).target(1.0));
    rows
}

pub fn recogniser_time(bench: &Bench) -> Vec<Row> {
    let plugin = plugin(bench);
    let mut conversation = plugin.open(&texts::system_prompt(0));
    conversation.say(texts::GREETING);
    let row = |threads: usize| {
        let mut whisper = python(
            "speech.py",
            &["recognise", "--threads", &threads.to_string()],
        );
        let whisper = whisper.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut whisper = whisper.spawn().expect("Python starts");
        let mut lines = BufReader::new(whisper.stdout.take().expect("a pipe")).lines();
        let [beside, alone] = bench.interleave([true, false], |&mut is_wired, request| {
            writeln!(whisper.stdin.as_mut().expect("a pipe"), "{request}").expect("it listens");
            loop {
                let line = lines.next().expect("a frame").expect("a line");
                let frame: Transcript = serde_json::from_str(&line).expect("a frame");
                match (is_wired, frame.is_final) {
                    (true, false) => conversation.partial_transcript(&frame.text),
                    (true, true) => drop(conversation.final_transcript(&frame.text)),
                    (false, _) => {}
                }
                if frame.is_final {
                    break frame.seconds * 1000.0;
                }
            }
        });
        whisper.wait().expect("it ends with its input");
        let label = format!("Whisper's time for an utterance, on {threads} of the threads");
        (Row::new(&label, Measure::Delay, &beside).against("Whisper alone", &alone)).target(1.25)
    };
    [1, bench.threads].map(row).into()
}

pub fn whole_pipeline(bench: &Bench) -> Vec<Row> {
    wait_until_idle();
    let (model, repeats) = (model(&bench.model), bench.repeats.to_string());
    let output = speech::output_of(&["pipeline", "--model", &model, "--repeats", &repeats]);
    let pairs = speech::values::<[[f64; 4]; 2]>(&output);
    let row = |label: &str, stages: Range<usize>| {
        let [ours, timer] = [0, 1].map(|side| -> Vec<f64> {
            (pairs
                .iter()
                .map(|pair| pair[side][stages.clone()].iter().sum()))
            .collect()
        });
        Row::new(label, Measure::Wait, &ours).against("a 700 ms timer, with no partials", &timer)
    };
    vec![
        row("End of speech to first audio", 0..4).target(1.7),
        row("Of that, until the turn has ended", 0..2),
        row("Then until the first clause", 2..3),
        row("Then its synthesis", 3..4),
    ]
}

/// The time until work ahead is done with one more word, whose logits give the probability.
pub fn cost_of_scoring(bench: &Bench) -> Vec<Row> {
    let open = |takes_turns: bool| {
        let params = json!({"turn_taking": takes_turns, "system_prompt": texts::system_prompt(0), "max_tokens": 1});
        Session::greedy(GENERATION, &bench.model, params)
    };
    let [scored, plain] = bench.interleave([true, false].map(open), |session, _| {
        session.command("reset", json!({}));
        // So that neither side finds its words in the other's cache.
        let mut text = format!("Number {}", fastrand::u32(1000..10_000));
        let mut time_of = |word: &str| {
            text = format!("{text} {word}");
            let start = Instant::now();
            session.json(json!({"text": text, "is_final": false}));
            while session.command("info", json!({})).one("info")["working_ahead"] == true {
                std::thread::sleep(Duration::from_micros(500));
            }
            ms(start.elapsed())
        };
        time_of("please");
        let words = ["can I", "bring my", "bicycle on", "the morning", "boat"];
        words.map(time_of).iter().sum::<f64>() / words.len() as f64
    });
    let row = Row::new(
        "The prefill of a partial, with turn_taking",
        Measure::Delay,
        &scored,
    );
    vec![row.against("without it", &plain).target(1.1)]
}
