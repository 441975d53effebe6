//! The times as SVG lines over the batch's size: a panel for each model and length of cache.

use crate::engines::Engine;
use crate::limits::Limits;
use crate::results::{Case, Results};

const PANEL: (f64, f64) = (430.0, 290.0);
const PLOT_CORNER: (f64, f64) = (60.0, 35.0);
const PLOT: (f64, f64) = (350.0, 210.0);
const LEGEND_HEIGHT: f64 = 30.0;
/// `None` is the limit.
const LINES: [(Option<Engine>, &str, &str); 5] = [
    (Some(Engine::Ggml), "stock llama.cpp", "stroke='#8c959f'"),
    (Some(Engine::Ik), "ik_llama.cpp", "stroke='#bf8700'"),
    (
        Some(Engine::PluginAvx2),
        "plugin on AVX2",
        "stroke='#54aeff'",
    ),
    (Some(Engine::Plugin), "plugin", "stroke='#0550ae'"),
    (
        None,
        "the machine's limit",
        "stroke='#1f2328' stroke-dasharray='3 3'",
    ),
];

pub fn svg(all: &[Results], limits: &Limits) -> String {
    let mut body = String::new();
    for (index, (_, name, style)) in LINES.iter().enumerate() {
        let x = 40 + 160 * index;
        body += &format!(
            "<path d='M{x} 16h24' stroke-width='2' {style}/><text x='{}' y='20'>{name}</text>\n",
            x + 30
        );
    }
    let mut panels = Vec::new();
    for results in all {
        let by_length = results.cases.chunk_by(|a, b| a.cached == b.cached);
        panels.extend(by_length.map(|cases| panel(results, cases, limits)));
    }
    // A row for each model, or one for all if each has one panel.
    let columns = match panels.len() / all.len() {
        1 => all.len().max(2),
        lengths => lengths,
    };
    for (index, panel) in panels.iter().enumerate() {
        let x = (index % columns) as f64 * PANEL.0 + PLOT_CORNER.0;
        let y = (index / columns) as f64 * PANEL.1 + PLOT_CORNER.1 + LEGEND_HEIGHT;
        body += &format!("<g transform='translate({x} {y})'>\n{panel}</g>\n");
    }
    test_support::figures::svg(
        columns * PANEL.0 as usize,
        (panels.len().div_ceil(columns) as f64 * PANEL.1 + LEGEND_HEIGHT) as usize,
        &body,
    )
}

/// Both axes are logarithmic.
fn panel(results: &Results, cases: &[Case], limits: &Limits) -> String {
    let time = |case: &Case, engine: Option<Engine>| match engine {
        Some(engine) => case.ms(engine),
        None => results.limit_ms(case, limits),
    };
    let times = || {
        cases
            .iter()
            .flat_map(|case| LINES.iter().filter_map(|line| time(case, line.0)))
    };
    let (least, most) = (
        0.8 * times().fold(f64::MAX, f64::min),
        times().fold(0.0, f64::max),
    );
    let longest = cases.iter().map(|case| case.tokens).fold(2, usize::max) as f64;
    let x = |case: &Case| PLOT.0 * (case.tokens as f64).ln() / longest.ln();
    let y = |ms: f64| PLOT.1 * (most / ms).ln() / (most / least).ln();

    let model = results.model.replace('&', "&amp;").replace('<', "&lt;");
    let mut body = format!(
        "<text y='-14' font-weight='bold'>{model}, {} tokens cached</text>\n",
        cases[0].cached
    );
    let marks = (0..6).flat_map(|power| [1.0, 3.0].map(|it| it * 10f64.powi(power)));
    for ms in marks.filter(|ms| (least..=most).contains(ms)) {
        body += &format!(
            "<path d='M0 {0:.1}h{1}' stroke='#d8dee4'/><text x='-4' y='{0:.1}' dy='4' text-anchor='end'>{ms} ms</text>\n",
            y(ms),
            PLOT.0
        );
    }
    for case in cases {
        body += &format!(
            "<text x='{:.1}' y='{}' text-anchor='middle'>{}</text>\n",
            x(case),
            PLOT.1 + 14.0,
            case.tokens
        );
    }
    body += &format!(
        "<text x='{}' y='{}' text-anchor='middle'>tokens in the decode</text>\n",
        PLOT.0 / 2.0,
        PLOT.1 + 30.0
    );
    for (engine, _, style) in LINES {
        let points = cases
            .iter()
            .filter_map(|case| Some(format!("{:.1},{:.1} ", x(case), y(time(case, engine)?))));
        body += &format!(
            "<polyline points='{}' fill='none' stroke-width='2' {style}/>\n",
            points.collect::<String>()
        );
    }
    body
}
