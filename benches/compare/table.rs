//! The results as Markdown.

use test_support::figures::{median, quantile, rounded};

use crate::row::Row;
use crate::{Results, curves};

const HEADER: &str = "\
| Case | Plugin | Against | Baseline | Median ratio | Range | Pairs | Target |
|---|--:|---|--:|--:|--:|--:|---|
";

pub fn markdown(results: &Results) -> String {
    let section = |(model, rows): &(String, Vec<Row>)| {
        let lines: String = rows.iter().map(line).collect();
        let with_curves = rows.iter().filter(|row| !row.curves.is_empty());
        let curves: String = with_curves
            .map(|row| curves::markdown(&row.curves))
            .collect();
        format!("\n### {model}\n\n{HEADER}{lines}{curves}")
    };
    results.iter().map(section).collect()
}

fn line(row: &Row) -> String {
    let ratios = row.ratios();
    let figure = |samples| format!("{} {}", rounded(median(samples)), row.measure.unit());
    let [least, middle, most] = [0.0, 0.5, 1.0].map(|share| rounded(quantile(&ratios, share)));
    let cells = [
        row.label.clone(),
        figure(&row.plugin),
        row.baseline_name.clone(),
        figure(&row.baseline),
        format!("{middle}× {}", row.measure.comparison()),
        format!("{least}–{most}"),
        ratios.len().to_string(),
        verdict(row, median(&ratios)),
    ];
    format!("| {} |\n", cells.join(" | "))
}

fn verdict(row: &Row, ratio: f64) -> String {
    let Some(target) = row.target else {
        return String::new();
    };
    let (sign, is_met) = if row.measure.is_cost() {
        ('≤', ratio <= target)
    } else {
        ('≥', ratio >= target)
    };
    format!("{sign} {target}, {}", if is_met { "met" } else { "missed" })
}
