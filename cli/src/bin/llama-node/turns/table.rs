//! Prints cut-offs against waits.

use std::io::{Result, Write};

use serde_json::Value;

const OTHER_LIMITS: [(f64, f64); 5] = [
    (200.0, 1000.0),
    (200.0, 2000.0),
    (300.0, 2000.0),
    (400.0, 3000.0),
    (600.0, 3000.0),
];
const TIMERS: [f64; 5] = [300.0, 500.0, 700.0, 1000.0, 1500.0];

pub struct Pause {
    /// `None` if the speaker had finished.
    pub resumes_after_ms: Option<f64>,
    pub wait_ms: f64,
}

pub struct Overlap {
    pub is_back_channel: bool,
    pub interrupts: bool,
}

/// `min_silence_ms` and `max_silence_ms`.
#[derive(Clone, Copy, PartialEq)]
pub struct Limits {
    pub min: f64,
    pub max: f64,
}

impl Limits {
    pub fn of(turn_taking: &Value) -> Self {
        Self {
            min: turn_taking["min_silence_ms"].as_f64().unwrap_or(200.0),
            max: turn_taking["max_silence_ms"].as_f64().unwrap_or(2000.0),
        }
    }

    /// A wait lies at the same place between any limits.
    fn rescale(self, wait: f64, other: Self) -> f64 {
        other.min + (other.max - other.min) * ((wait - self.min) / (self.max - self.min)).min(1.0)
    }
}

pub fn print_pauses(out: &mut impl Write, pauses: &[Pause], own: Limits) -> Result<()> {
    if pauses.is_empty() {
        return Ok(());
    }
    let ends = pauses
        .iter()
        .filter(|it| it.resumes_after_ms.is_none())
        .count();
    writeln!(
        out,
        "{} pauses within a turn, and {ends} ends\n",
        pauses.len() - ends
    )?;
    writeln!(
        out,
        "{:36}{:>9}{:>13}{:>11}",
        "", "cut off", "median wait", "mean wait"
    )?;
    let name = |it: Limits| format!("turn_taking, {} to {} ms", it.min, it.max);
    print_row(out, &format!("{} (set)", name(own)), pauses, |wait| wait)?;
    let others = OTHER_LIMITS.map(|(min, max)| Limits { min, max });
    for other in others
        .into_iter()
        .filter(|&it| it != own && own.max > own.min)
    {
        print_row(out, &name(other), pauses, |wait| own.rescale(wait, other))?;
    }
    (TIMERS.iter())
        .try_for_each(|&timer| print_row(out, &format!("timer, {timer} ms"), pauses, |_| timer))
}

fn print_row(
    out: &mut impl Write,
    name: &str,
    pauses: &[Pause],
    wait_for: impl Fn(f64) -> f64,
) -> Result<()> {
    let cuts = (pauses.iter()).filter_map(|it| Some(it.resumes_after_ms? > wait_for(it.wait_ms)));
    let ends = pauses.iter().filter(|it| it.resumes_after_ms.is_none());
    let mut waits: Vec<_> = ends.map(|it| wait_for(it.wait_ms)).collect();
    waits.sort_by(f64::total_cmp);
    let [median, mean] = match waits.len() {
        0 => ["-".to_owned(), "-".to_owned()],
        count => [
            waits[(count - 1) / 2].midpoint(waits[count / 2]),
            waits.iter().sum::<f64>() / count as f64,
        ]
        .map(|wait| format!("{wait:.0} ms")),
    };
    writeln!(
        out,
        "{name:36}{:>9}{median:>13}{mean:>11}",
        percentage(cuts)
    )
}

pub fn print_overlaps(out: &mut impl Write, overlaps: &[Overlap]) -> Result<()> {
    for (is_back_channel, name, verb) in [
        (true, "back-channels", "passed"),
        (false, "real overlaps", "taken"),
    ] {
        let of_kind: Vec<_> = overlaps
            .iter()
            .filter(|it| it.is_back_channel == is_back_channel)
            .collect();
        if !of_kind.is_empty() {
            let right = percentage(of_kind.iter().map(|it| it.interrupts != is_back_channel));
            writeln!(out, "{} {name}: {right} {verb}", of_kind.len())?;
        }
    }
    Ok(())
}

fn percentage(cases: impl Iterator<Item = bool>) -> String {
    match cases.fold((0, 0), |(hits, all), is_hit| {
        (hits + u32::from(is_hit), all + 1)
    }) {
        (_, 0) => "-".into(),
        (hits, all) => format!("{:.1}%", 100.0 * f64::from(hits) / f64::from(all)),
    }
}
