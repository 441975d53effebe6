//! The results against the server as an SVG bar chart: a panel for each model, a group for each case.

use test_support::figures::{self, median, rounded};

use crate::row::{Row, SERVER};
use crate::{Results, curves};

const WIDTH: usize = 860;
const MARGIN: usize = 20;
const BARS_LEFT: usize = 270;
const LONGEST_BAR: f64 = 350.0;
const LINE: usize = 18;
const PLUGIN_COLOUR: &str = "#0969da";
const SERVER_COLOUR: &str = "#8c959f";

/// `None` if no such case was run.
pub fn svg(results: &Results) -> Option<String> {
    let is_charted = |row: &&Row| row.baseline_name.starts_with(SERVER);
    let mut chart = Chart::default();
    for (model, rows) in results {
        let rows: Vec<_> = rows.iter().filter(is_charted).collect();
        if !rows.is_empty() {
            let title = format!("{model}: medians, each case to its own scale");
            chart.heading(&title, 15);
        }
        for case in rows.chunk_by(|a, b| a.label == b.label) {
            chart.group(case);
        }
    }
    (!chart.body.is_empty()).then(|| figures::svg(WIDTH, chart.y + MARGIN, &chart.body))
}

#[derive(Default)]
struct Chart {
    body: String,
    /// The baseline of the last line of text.
    y: usize,
}

impl Chart {
    fn heading(&mut self, text: &str, size: usize) {
        self.y += 2 * size;
        self.text(
            MARGIN,
            &format!("font-size='{size}' font-weight='bold'"),
            text,
        );
    }

    /// Rows that set the same samples of the plugin against different baselines.
    fn group(&mut self, rows: &[&Row]) {
        let plugin = median(&rows[0].plugin);
        let baselines = rows.iter().map(|row| median(&row.baseline));
        let longest = baselines.fold(plugin, f64::max);
        self.heading(&rows[0].label, 12);
        let unit = rows[0].measure.unit();
        self.bar("plugin", plugin, longest, PLUGIN_COLOUR, unit);
        for row in rows {
            let ratio = rounded(median(&row.ratios()));
            let note = format!("{unit} (plugin {ratio}× {})", row.measure.comparison());
            let value = median(&row.baseline);
            self.bar(&row.baseline_name, value, longest, SERVER_COLOUR, &note);
        }
        if !rows[0].curves.is_empty() {
            self.body += &curves::svg(&rows[0].curves, self.y + LINE);
            self.y += curves::HEIGHT;
        }
    }

    fn bar(&mut self, name: &str, value: f64, longest: f64, colour: &str, note: &str) {
        self.y += LINE;
        let (top, width) = (self.y - 11, (LONGEST_BAR * value / longest).ceil() as usize);
        self.text(BARS_LEFT - 8, "text-anchor='end'", name);
        self.body += &format!(
            "<rect x='{BARS_LEFT}' y='{top}' width='{width}' height='14' fill='{colour}'/>\n"
        );
        self.text(
            BARS_LEFT + width + 6,
            "",
            &format!("{} {note}", rounded(value)),
        );
    }

    fn text(&mut self, x: usize, attributes: &str, text: &str) {
        let text = text.replace('&', "&amp;").replace('<', "&lt;");
        self.body += &format!("<text x='{x}' y='{}' {attributes}>{text}</text>\n", self.y);
    }
}
