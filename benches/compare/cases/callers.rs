//! How many callers one machine serves.

use serde_json::json;
use test_support::figures::{median, ms};

use crate::bench::{Bench, at_once};
use crate::calls::Run;
use crate::plugin::Plugin;
use crate::row::{Curve, Measure, Row, SERVER};
use crate::server::ChatServer;
use crate::side::{Load, Side};
use crate::texts;

/// Where the search for each side's count starts.
const FIRST_COUNTS: [usize; 2] = [24, 6];

/// The ways to run the server. None of them is its best on every machine.
#[derive(Clone, Copy)]
enum Setting {
    SlotForEach,
    SentThePartials,
    HalfTheSlots,
    UnifiedCache,
}

impl Setting {
    const OTHERS: [Self; 3] = [
        Self::SentThePartials,
        Self::HalfTheSlots,
        Self::UnifiedCache,
    ];

    fn name(self) -> String {
        let detail = match self {
            Self::SlotForEach => "a slot for each",
            Self::SentThePartials => "sent the partials",
            Self::HalfTheSlots => "half the slots",
            Self::UnifiedCache => "a unified cache",
        };
        format!("{SERVER}, {detail}")
    }

    fn run(self, bench: &Bench, callers: usize, replies: usize) -> Run {
        let start = |slots, flags| ChatServer::start_with(bench, load(callers), slots, flags);
        let server = match self {
            Self::SlotForEach => start(callers, ""),
            Self::SentThePartials => start(callers, "").sending_ahead(),
            Self::HalfTheSlots => start(callers.div_ceil(2), ""),
            Self::UnifiedCache => start(callers, "--kv-unified --flash-attn on"),
        };
        reported(&self.name(), Run::measure(&server, callers, replies))
    }
}

fn load(callers: usize) -> Load {
    Load {
        conversations: callers,
        context_size: 2048,
        reply_tokens: 40,
        keeps_history: true,
    }
}

fn run_plugin(bench: &Bench, callers: usize, replies: usize) -> Run {
    let plugin = Plugin::start(bench, load(callers));
    reported("plugin", Run::measure(&plugin, callers, replies))
}

fn reported(name: &str, run: Run) -> Run {
    eprintln!("{name}: {:?}", run.point());
    run
}

/// Narrows the largest count that is served to an eighth, from `count`, above `served`.
fn search(mut served: usize, mut count: usize, measure: impl Fn(usize) -> Run) -> Vec<Run> {
    let (mut runs, mut failed) = (Vec::new(), None);
    loop {
        if runs.push_mut(measure(count)).is_served() {
            served = count;
        } else {
            failed = Some(count);
        }
        count = match failed {
            None => count + count.div_ceil(3),
            Some(failed) if failed - served <= (failed / 8).max(1) => return runs,
            Some(failed) => served.midpoint(failed).max(failed * 3 / 4),
        };
    }
}

fn most_served(runs: &[Run]) -> usize {
    let served = runs.iter().filter(|run| run.is_served());
    served.map(|run| run.callers).max().unwrap_or(0)
}

fn curve(name: String, runs: &[Run]) -> Curve {
    let mut points: Vec<_> = runs.iter().map(Run::point).collect();
    points.sort_by_key(|point| point.callers);
    Curve { name, points }
}

/// `repeats` is the number of replies that a count must be served for.
pub fn capacity(bench: &Bench) -> Vec<Row> {
    let (replies, usual) = (bench.repeats, Setting::SlotForEach);
    let mut ours = search(0, FIRST_COUNTS[0], |count| {
        run_plugin(bench, count, replies)
    });
    let mut theirs = search(0, FIRST_COUNTS[1], |count| usual.run(bench, count, replies));
    let (mut best, mut other_curves) = ((most_served(&theirs), usual), Vec::new());
    for setting in Setting::OTHERS {
        let runs = search(best.0, best.0 + 1, |count| {
            setting.run(bench, count, replies)
        });
        if most_served(&runs) > best.0 {
            best = (most_served(&runs), setting);
        }
        other_curves.push(curve(setting.name(), &runs));
    }
    let served = most_served(&ours);

    let half = served.div_ceil(2).max(1);
    let foretold = |run: &Run| {
        let replies = run.replies.iter().filter(|it| it.is_foretold);
        [median(
            &replies.map(|it| it.first_clause_ms).collect::<Vec<_>>(),
        )]
    };
    let soon = foretold(ours.push_mut(run_plugin(bench, half, 0)));
    let label = format!("First clause of a foretold final, with {half} callers");
    let soon = Row::new(&label, Measure::Wait, &soon);
    let ahead = Setting::SentThePartials;
    let rows = [
        (soon.against(
            &usual.name(),
            &foretold(theirs.push_mut(usual.run(bench, half, 0))),
        ))
        .target(5.0),
        soon.against(&ahead.name(), &foretold(&ahead.run(bench, half, 0))),
    ];

    let row = Row::new("Callers served", Measure::Callers, &[served as f64]);
    let mut row = row.against(&best.1.name(), &[best.0 as f64]).target(4.0);
    row.curves = vec![curve("plugin".into(), &ours), curve(usual.name(), &theirs)];
    row.curves.extend(other_curves);
    [row].into_iter().chain(rows).collect()
}

/// Twelve long replies on two slots.
pub fn burst(bench: &Bench) -> Vec<Row> {
    let load = Load {
        reply_tokens: 200,
        keeps_history: false,
        ..load(12)
    };
    let plugin = Plugin::start_with(bench, load, json!({"backend": {"parallel": 2}}));
    let server = ChatServer::start_with(bench, load, 2, "");
    let [ours, theirs] = bench.interleave([&plugin as &dyn Side, &server], |side, repeat| {
        let mut callers: Vec<_> = (0..load.conversations)
            .map(|_| side.open(&texts::system_prompt(0)))
            .collect();
        callers[0].say_until(texts::GREETING, 1);
        let turns = at_once(callers.iter_mut().enumerate(), |(id, caller)| {
            caller.say(&texts::speech(12 * repeat + id, 12))
        });
        let start = turns.iter().map(|it| it.sent).min().expect("a turn");
        let last_first = turns.iter().map(|it| it.first_text()).max();
        [last_first, turns.iter().map(|it| it.ended).max()]
            .map(|it| ms(it.expect("a turn") - start))
    });
    let column = |samples: &[[f64; 2]], index: usize| -> Vec<_> {
        samples.iter().map(|it| it[index]).collect()
    };
    let (label, last_first) = (
        "The last first text of 12 callers on 2 slots",
        column(&ours, 0),
    );
    vec![
        (Row::new(label, Measure::Delay, &last_first).against("the whole time", &column(&ours, 1)))
            .target(0.25),
        Row::new(label, Measure::Wait, &last_first).against(SERVER, &column(&theirs, 0)),
    ]
}
