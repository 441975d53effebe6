//! Time and memory at a usual input size and at ten times that size, and the time to refuse input
//! that is past a limit. `cargo bench --bench scaling [-- WORD]` runs the cases with WORD in their name.
//!
//! The model is tiny, so that the plugin's own work shows. It computes on one thread.
//! Processor time and memory are read from Linux's `/proc`.

#[allow(dead_code)]
#[path = "../tests/media/samples.rs"]
mod samples;

use std::process::Command;
use std::time::{Duration, Instant};

use engine::fake::{Fake, Profile};
use engine::{Interrupt, Owner, Pending, Scheduler};
use remotemedia_plugin_sdk::rmp_serde;
use remotemedia_plugin_sdk::types::ImageFormat;
use serde_json::{Value, json};
use test_support::{EMBEDDING, Frame, GENERATION, Reply, Session, merged, model};

const RUNS: usize = 3;
const CHILD_FLAG: &str = "--measure";
const STEP_CASE: &str = "A step of the scheduler, callers";
const SENTENCE: &str = "The weather in spring is mild, and 12 of 30 days are dry.\n";

/// A node, and the frames that are timed.
type Job = (Session, Vec<Frame>);

struct Case {
    name: &'static str,
    usual: usize,
    job: fn(usize) -> Job,
}

const fn case(name: &'static str, usual: usize, job: fn(usize) -> Job) -> Case {
    Case { name, usual, job }
}

const GROWING: [Case; 11] = [
    case("Tokenize with SmolLM2, kB", 100, |size| {
        tokenize("smollm2-q4_1", size)
    }),
    case("Tokenize with Gemma 3, kB", 100, |size| {
        tokenize("gemma3", size)
    }),
    case("Render a request, messages", 500, |size| {
        render(json!({"messages": messages(size)}))
    }),
    case("Render a request, tools", 50, |size| {
        render(json!({"text": "Hi", "tools": tools(size)}))
    }),
    case("Turn with a JSON Schema, enum values", 1000, |size| {
        let values: Vec<_> = (0..size).map(|number| format!("city {number}")).collect();
        let request = json!({"text": "Hi", "json_schema": {"enum": values}});
        (generator(json!({})), vec![Frame::Json(request)])
    }),
    case("Conversation in a context of 512, turns", 20, |size| {
        let turns = (0..size).map(|number| Frame::Text(format!("Question {number}?")));
        (generator(json!({"context_size": 512})), turns.collect())
    }),
    case("Embed a list, texts", 100, |size| {
        let texts: Vec<_> = (0..size)
            .map(|number| format!("{number} {SENTENCE}"))
            .collect();
        (
            embedder(json!({})),
            vec![Frame::Json(json!({"texts": texts}))],
        )
    }),
    case("Embed one text in chunks, kB", 10, |size| {
        (
            embedder(json!({"overflow": "chunk"})),
            vec![Frame::Text(prose(size))],
        )
    }),
    case("Turn with a PNG, megapixels", 2, |size| {
        let picture = samples::picture(1, 2000, 500 * size as u32);
        (
            seer(),
            vec![samples::png_frame(&picture), Frame::Text("Hi".into())],
        )
    }),
    case(
        "Turn with 48 kHz audio in 20 ms frames, seconds",
        29,
        |size| {
            let clip = samples::sound(100.0, size as u32, 48_000);
            let frames = clip
                .chunks(960)
                .map(|frame| samples::audio_frame(frame, 48_000, 1));
            let hearer = generator(json!({"mmproj_path": model("tiny-audio-mmproj")}));
            (hearer, frames.chain([Frame::Text("Hi".into())]).collect())
        },
    ),
    case("Save and load, tokens", 1000, |size| {
        let state_dir = env!("CARGO_TARGET_TMPDIR");
        let session = generator(json!({"context_size": 16_384, "state_dir": state_dir}));
        session.turn(&prose(size / 1000));
        let [save, load] =
            ["save", "load"].map(|name| Frame::Json(json!({"command": name, "name": "scaling"})));
        session.send(save.clone()).ok();
        (session, vec![save, load])
    }),
];

const REFUSED: [Case; 6] = [
    case("Text past the limit, kB", 17_000, |size| {
        (generator(json!({})), vec![Frame::Text(prose(size))])
    }),
    case("Text far past the context, kB", 16_000, |size| {
        (generator(json!({})), vec![Frame::Text(prose(size))])
    }),
    case("Text past an embedding's context, kB", 16_000, |size| {
        (embedder(json!({})), vec![Frame::Text(prose(size))])
    }),
    case("Messages", 100_001, |size| {
        render(json!({"messages": messages(size)}))
    }),
    case("Tools", 1025, |size| {
        render(json!({"text": "Hi", "tools": tools(size)}))
    }),
    case("A PNG, megapixels", 100, |size| {
        let mut file = std::io::Cursor::new(Vec::new());
        let blank = image::GrayImage::new(10_000, 100 * size as u32);
        blank.write_to(&mut file, image::ImageFormat::Png).unwrap();
        (
            seer(),
            vec![samples::image_frame(
                file.into_inner(),
                ImageFormat::Png,
                blank.dimensions(),
            )],
        )
    }),
];

fn generator(params: Value) -> Session {
    let defaults = json!({"max_tokens": 8, "backend": {"parallel": 1, "threads": 1}});
    let session = Session::greedy(GENERATION, "tiny-llama", merged(defaults, params));
    session
        .json(json!({"prompt": "Warm up.", "raw": true}))
        .ok();
    session
}

fn seer() -> Session {
    generator(json!({"mmproj_path": model("tiny-vision-mmproj")}))
}

fn embedder(params: Value) -> Session {
    let session = Session::open(
        EMBEDDING,
        "tiny-llama",
        merged(params, json!({"backend": {"threads": 1}})),
    );
    session.text("Warm up.").ok();
    session
}

fn prose(kilobytes: usize) -> String {
    SENTENCE.repeat(kilobytes * 1000 / SENTENCE.len())
}

fn tokenize(model: &str, kilobytes: usize) -> Job {
    let command = json!({"command": "tokenize", "text": prose(kilobytes)});
    (
        Session::open(EMBEDDING, model, json!({})),
        vec![Frame::Json(command)],
    )
}

fn render(request: Value) -> Job {
    let command = merged(request, json!({"command": "render"}));
    (
        generator(json!({"context_size": 500_000})),
        vec![Frame::Json(command)],
    )
}

fn messages(count: usize) -> Vec<Value> {
    let roles = ["user", "assistant"].iter().cycle().take(count);
    roles
        .map(|role| json!({"role": role, "content": SENTENCE}))
        .collect()
}

fn tools(count: usize) -> Vec<Value> {
    let parameters = json!({"type": "object", "properties": {"city": {"type": "string"}}});
    let tool = |number| json!({"name": format!("tool_{number}"), "description": SENTENCE, "parameters": parameters});
    (0..count).map(tool).collect()
}

fn resident_megabytes(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix(field))
        .unwrap();
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() / 1000.0
}

/// Of all live threads. Unlike the clock's time, it hardly depends on what else the machine does.
fn processor_milliseconds() -> f64 {
    let nanoseconds = |thread: std::fs::DirEntry| {
        let stats = std::fs::read_to_string(thread.path().join("schedstat")).ok()?;
        stats.split(' ').next()?.parse::<f64>().ok()
    };
    let threads = std::fs::read_dir("/proc/self/task").unwrap().flatten();
    threads.filter_map(nanoseconds).sum::<f64>() / 1e6
}

/// Prints the milliseconds, and how far resident memory rose above its level at the start.
fn measure_here(name: &str, size: usize) {
    let case = GROWING
        .iter()
        .chain(&REFUSED)
        .find(|case| case.name == name)
        .unwrap();
    let (session, frames) = (case.job)(size);
    let inputs: Vec<_> = frames
        .iter()
        .map(|frame| rmp_serde::to_vec_named(frame).unwrap())
        .collect();
    const RESET_PEAK: &str = "5";
    std::fs::write("/proc/self/clear_refs", RESET_PEAK).unwrap();
    let (before, began) = (resident_megabytes("VmRSS:"), processor_milliseconds());
    for input in &inputs {
        let frames = session
            .node
            .call_encoded(input.clone())
            .map(Result::unwrap)
            .collect();
        let reply = Reply { frames };
        let is_refused = REFUSED.iter().any(|case| case.name == name);
        assert_eq!(
            reply.all("error").len(),
            usize::from(is_refused),
            "{:?}",
            reply.all("error")
        );
    }
    let milliseconds = processor_milliseconds() - began;
    println!(
        "{}",
        json!([milliseconds, resident_megabytes("VmHWM:") - before])
    );
}

/// The medians over fresh processes, so that no run finds another's caches or freed memory.
fn measure(case: &Case, size: usize) -> [f64; 2] {
    let runs = [(); RUNS].map(|()| {
        let output = Command::new(std::env::current_exe().unwrap())
            .args([CHILD_FLAG, case.name, &size.to_string()])
            // glibc then gives large blocks back, and set-up leaves no free memory to hide in.
            .env("MALLOC_MMAP_THRESHOLD_", "131072")
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        serde_json::from_slice::<[f64; 2]>(&output.stdout).unwrap()
    });
    [0, 1].map(|column| {
        let mut values = runs.map(|run| run[column]);
        values.sort_by(f64::total_cmp);
        values[RUNS / 2]
    })
}

/// The microseconds that the scheduler spends on a step, with this many replies on 64 slots of a fake model.
fn step_microseconds(callers: i32) -> f64 {
    const STEPS: usize = 5000;
    let fake = Fake::new(Profile {
        slots: 64,
        cache_bytes_per_token: 8,
        ..Profile::GPU_27B
    });
    let mut scheduler = Scheduler::new(fake.model(), fake.info(), fake.clock());
    let ask = |caller| {
        let request = fake.request(Owner::unique(), &[caller; 50], 4000);
        scheduler
            .queue()
            .enqueue(request.into(), Some(&Interrupt::default()))
            .unwrap()
    };
    let jobs: Vec<_> = (0..callers).map(ask).collect();
    let mut spent = Duration::ZERO;
    for _ in 0..STEPS {
        for job in &jobs {
            let tokens = std::iter::from_fn(|| job.try_recv().ok()?).count();
            job.add_speech(Duration::from_millis(250) * tokens as u32);
        }
        let start = Instant::now();
        scheduler.receive(Some(Duration::ZERO));
        if let Pending::Work(priority) = scheduler.pending() {
            scheduler.step(priority, &|| false);
        }
        spent += start.elapsed();
    }
    spent.as_secs_f64() * 1e6 / STEPS as f64
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, name, size] = &arguments[..]
        && flag == CHILD_FLAG
    {
        return measure_here(name, size.parse().unwrap());
    }
    let word = arguments.iter().find(|argument| !argument.starts_with('-'));
    let is_wanted = |case: &&Case| word.is_none_or(|word| case.name.contains(word));

    println!("| Job | Size | CPU ms | Ratio | Added MB | Ratio |\n|---|---|---|---|---|---|");
    for case in GROWING.iter().filter(is_wanted) {
        let (usual, large) = (case.usual, 10 * case.usual);
        let ([time, memory], [large_time, large_memory]) =
            (measure(case, usual), measure(case, large));
        println!(
            "| {} | {usual} → {large} | {time:.0} → {large_time:.0} | {:.1} | {memory:.1} → {large_memory:.1} | {:.1} |",
            case.name,
            large_time / time,
            large_memory / memory,
        );
    }
    if word.is_none_or(|word| STEP_CASE.contains(word)) {
        let [usual, large] = [100, 1000].map(step_microseconds).map(|it| it / 1000.0);
        println!(
            "| {STEP_CASE} | 100 → 1000 | {usual:.3} → {large:.3} | {:.1} | | |",
            large / usual
        );
    }
    println!("\n| Refused input | Size | CPU ms | Added MB |\n|---|---|---|---|");
    for case in REFUSED.iter().filter(is_wanted) {
        let [time, memory] = measure(case, case.usual);
        println!(
            "| {} | {} | {time:.0} | {memory:.0} |",
            case.name, case.usual
        );
    }
}
