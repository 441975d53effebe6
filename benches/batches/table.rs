//! The results as Markdown.

use test_support::figures::{median, rounded};

use crate::engines::Engine::{self, Ggml, Ik, Node, Plugin, PluginAvx2};
use crate::engines::Load;
use crate::limits::Limits;
use crate::results::{Results, median_ratio};

const HEADER: &str = "\
| Cached | Tokens | Plugin | Node | On AVX2 | ggml | ik | Limit | Share of limit | × ggml | × ik | Node, × ik | On AVX2, × ik |
|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|
";
/// The batches of a conversation, whose mean is the headline.
const SHORT_BATCHES: [usize; 4] = [1, 4, 12, 48];

pub fn markdown(all: &[Results], limits: &Limits) -> String {
    let sections: String = all.iter().map(|results| section(results, limits)).collect();
    let means = [
        ("The plugin", Plugin),
        ("Through the node", Node),
        ("On AVX2", PluginAvx2),
    ]
    .map(|(name, ours)| mean(all, name, ours));
    sections + "\n" + &means.into_iter().flatten().collect::<String>()
}

fn section(results: &Results, limits: &Limits) -> String {
    let mut text = format!("\n### {}, milliseconds\n\n{HEADER}", results.model);
    for case in &results.cases {
        let limit = results.limit_ms(case, limits);
        let times = [Plugin, Node, PluginAvx2, Ggml, Ik].map(|engine| case.ms(engine).map(rounded));
        let share = case
            .ms(Plugin)
            .zip(limit)
            .map(|(ms, limit)| format!("{:.0}%", 100.0 * limit / ms));
        let ratios = [(Plugin, Ggml), (Plugin, Ik), (Node, Ik), (PluginAvx2, Ik)]
            .map(|(ours, other)| case.ratio(ours, other).map(|it| format!("{it:.2}")));
        let cells = times
            .into_iter()
            .chain([limit.map(rounded), share])
            .chain(ratios);
        let cells: Vec<_> = cells.map(Option::unwrap_or_default).collect();
        text += &format!(
            "| {} | {} | {} |\n",
            case.cached,
            case.tokens,
            cells.join(" | ")
        );
    }
    if let Some(loads) = &results.loads {
        let compare = |unit: &str, figure: fn(&Load) -> f64| {
            let [ours, stock] =
                [0, 1].map(|side| loads[side].iter().map(figure).collect::<Vec<_>>());
            let ratio = median_ratio(&ours, &stock);
            format!(
                "{} {unit}, {ratio:.2} times ggml's {}",
                rounded(median(&ours)),
                rounded(median(&stock))
            )
        };
        let (time, memory) = (
            compare("ms", |it| it.ms),
            compare("MiB", |it| it.resident_mib),
        );
        text += &format!("\nLoading takes {time}. The process then holds {memory}.\n");
    }
    text
}

fn mean(all: &[Results], name: &str, ours: Engine) -> Option<String> {
    let cases = all
        .iter()
        .flat_map(|it| &it.cases)
        .filter(|it| SHORT_BATCHES.contains(&it.tokens));
    let ratios: Vec<_> = cases.filter_map(|case| case.ratio(ours, Ik)).collect();
    let least = ratios.iter().copied().reduce(f64::min)?;
    let mean = (ratios.iter().map(|it| it.ln()).sum::<f64>() / ratios.len() as f64).exp();
    Some(format!(
        "{name}: {mean:.2} times as fast as ik in the geometric mean of {SHORT_BATCHES:?} tokens, and {least:.2} at the least.\n"
    ))
}
