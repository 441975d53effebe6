//! What one piece of work costs another that runs beside it, or interrupts it.

use std::ops::Range;
use std::thread::ScopedJoinHandle;
use std::time::Instant;

use serde_json::json;
use test_support::figures::{median, ms, quantile};
use test_support::{Frame, GENERATION, Session, merged};

use crate::bench::Bench;
use crate::plugin::{Plugin, open_node, params_for, request, stream_while};
use crate::process::wait_until_idle;
use crate::row::{Measure, Row, SERVER};
use crate::server::ChatServer;
use crate::side::{Load, Side, Turn};
use crate::texts;

const CHUNKS_HEARD: usize = 8;
const UNDISTURBED_CHUNKS: usize = 48;
const LONG_PROMPT_WORDS: usize = 600;

pub fn after_barge_in(bench: &Bench) -> Vec<Row> {
    let load = Load {
        reply_tokens: 256,
        ..Load::default()
    };
    let (plugin, server) = (Plugin::start(bench, load), ChatServer::start(bench, load));
    let subjects: [(&dyn Side, bool); 3] = [(&plugin, false), (&server, false), (&plugin, true)];
    let [plugin, server, rested] = bench.interleave(subjects, |&mut (side, rests), repeat| {
        // The plugin runs twice, and must not find its first run in the cache.
        let id = 4 * repeat + 2 * usize::from(rests);
        let mut conversation = side.open(&texts::system_prompt(0));
        let mut start = conversation.say_until(&texts::turn(id), CHUNKS_HEARD).ended;
        if rests {
            wait_until_idle();
            start = Instant::now();
        }
        ms(conversation.say_until(&texts::turn(id + 1), 1).first_text() - start)
    });
    let label = "The turn that interrupts a reply";
    vec![
        Row::new(label, Measure::Wait, &plugin).against(SERVER, &server),
        Row::new(label, Measure::Delay, &plugin).against("a turn on an idle engine", &rested),
    ]
}

pub fn gaps_beside_a_long_prompt(bench: &Bench) -> Vec<Row> {
    let params = params_for(Load {
        reply_tokens: 3000,
        keeps_history: false,
        ..Load::default()
    });
    // A reply that is ahead of a listener would rightly pause.
    let params = merged(params, json!({"speech_rate": 0}));
    let with_system_prompt = json!({"system_prompt": texts::system_prompt(0)});
    let speaker = open_node(
        bench,
        GENERATION,
        merged(params.clone(), with_system_prompt),
    );
    let other = open_node(bench, GENERATION, params);

    let (mut usual, mut worst, mut beside, mut alone) = (vec![], vec![], vec![], vec![]);
    for repeat in 0..bench.repeats {
        let (speech, long) = speak_beside(&speaker, repeat, || long_turn(&other, 2 * repeat));
        usual.push(median(&gaps(&speech, speech.sent..long.sent)));
        worst.push(quantile(&gaps(&speech, long.sent..long.ended), 0.99));
        beside.push(long.first_text_ms());
        wait_until_idle();
        alone.push(long_turn(&other, 2 * repeat + 1).first_text_ms());
    }
    let label = "Gap between tokens beside a 600-word prompt, 99th percentile";
    let gap = Row::new(label, Measure::Delay, &worst);
    let prompt = Row::new("First text for that prompt", Measure::Delay, &beside);
    vec![
        gap.against("the median gap before it", &usual).target(4.0),
        prompt.against("with nobody speaking", &alone),
    ]
}

fn long_turn(session: &Session, id: usize) -> Turn {
    let prompt = texts::speech(id, LONG_PROMPT_WORDS);
    request(session, json!({"prompt": prompt, "max_tokens": 2}))
}

/// Starts `other` in the middle of a reply, which goes on until `other` is done.
fn speak_beside(speaker: &Session, id: usize, other: impl Fn() -> Turn + Sync) -> (Turn, Turn) {
    std::thread::scope(|scope| {
        let mut thread: Option<ScopedJoinHandle<Turn>> = None;
        let speech = stream_while(speaker, Frame::Text(texts::turn(id)), |turn| {
            turn.chunks.len() < UNDISTURBED_CHUNKS
                || !(thread.get_or_insert_with(|| scope.spawn(&other))).is_finished()
        });
        let other = thread.expect("the reply is long enough").join();
        let other = other.expect("the other turn succeeds");
        assert!(speech.ended >= other.ended, "the reply ended too early");
        (speech, other)
    })
}

/// The gaps between pieces of text that overlap `period`.
fn gaps(turn: &Turn, period: Range<Instant>) -> Vec<f64> {
    (turn.chunks.windows(2))
        .filter(|pair| pair[1] > period.start && pair[0] < period.end)
        .map(|pair| ms(pair[1] - pair[0]))
        .collect()
}
