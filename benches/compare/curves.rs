//! The time to a first clause over the number of callers, as a table and as SVG lines.

use crate::row::{Curve, Point};

pub const HEIGHT: usize = 270;
const PLOT: (f64, f64) = (480.0, 210.0);
const RANGE_MS: (f64, f64) = (100.0, 30_000.0);
const COLOURS: [&str; 5] = ["#0969da", "#57606a", "#bf8700", "#8250df", "#1a7f37"];

pub fn markdown(curves: &[Curve]) -> String {
    let mut table = String::from(
        "\n| Side | Callers | Median first clause | 95th percentile | Replies | Late | Dry | Served |\n\
         |---|--:|--:|--:|--:|--:|--:|---|\n",
    );
    for Curve { name, points } in curves {
        for it in points {
            table += &format!(
                "| {name} | {} | {:.0} ms | {:.0} ms | {} | {} | {} | {} |\n",
                it.callers,
                it.median_ms,
                it.p95_ms,
                it.replies,
                it.late,
                it.dry,
                if it.is_served { "yes" } else { "no" }
            );
        }
    }
    table
}

/// A panel whose top is at `top`. The time's axis is logarithmic.
pub fn svg(curves: &[Curve], top: usize) -> String {
    let points = curves.iter().flat_map(|curve| &curve.points);
    let most = points.map(|point| point.callers).max().unwrap_or(1);
    let x = |callers: usize| PLOT.0 * callers as f64 / most as f64;
    let (least_ms, most_ms) = RANGE_MS;
    let y =
        |ms: f64| PLOT.1 * (most_ms / ms.clamp(least_ms, most_ms)).ln() / (most_ms / least_ms).ln();
    let text = |x: f64, y: f64, anchor: &str, text: &str| {
        format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}'>{text}</text>\n")
    };

    let mut body = text(PLOT.0 / 2.0, PLOT.1 + 32.0, "middle", "callers");
    for seconds in [0.1, 0.3, 1.0, 3.0, 10.0, 30.0] {
        let (at, colour) = (
            y(1000.0 * seconds),
            if seconds == 1.0 { "#cf222e" } else { "#d8dee4" },
        );
        body += &format!("<path d='M0 {at:.1}h{}' stroke='{colour}'/>", PLOT.0);
        body += &text(-6.0, at + 4.0, "end", &format!("{seconds} s"));
    }
    for callers in (0..=most).step_by(most.div_ceil(12)) {
        body += &text(x(callers), PLOT.1 + 16.0, "middle", &callers.to_string());
    }
    let legend = PLOT.0 + 30.0;
    body += &text(legend, 4.0, "start", "First clause, 95th percentile");
    body += &text(legend, 22.0, "start", "A filled point is served");
    for (index, (curve, colour)) in curves.iter().zip(COLOURS).enumerate() {
        let place = |point: &Point| format!("{:.1},{:.1} ", x(point.callers), y(point.p95_ms));
        let line: String = curve.points.iter().map(place).collect();
        body += &format!(
            "<g stroke='{colour}' stroke-width='2'><polyline points='{line}' fill='none'/>"
        );
        for point in &curve.points {
            let (x, y, fill) = (
                x(point.callers),
                y(point.p95_ms),
                if point.is_served { colour } else { "white" },
            );
            body += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='4' fill='{fill}'/>");
        }
        let row = 50.0 + 18.0 * index as f64;
        body += &format!("<path d='M{legend} {}h20'/></g>\n", row - 4.0);
        body += &text(legend + 26.0, row, "start", &curve.name);
    }
    format!("<g transform='translate(70 {})'>\n{body}</g>\n", top + 20)
}
