//! What the benchmarks measure and report with.

use std::fs::read_to_string;
use std::time::Duration;

/// Interpolates between the two nearest samples.
pub fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

pub fn median(samples: &[f64]) -> f64 {
    quantile(samples, 0.5)
}

/// About three significant digits.
pub fn rounded(value: f64) -> String {
    let limits = [100.0, 10.0, 1.0].into_iter();
    let decimals = limits.filter(|&limit| value.abs() < limit);
    format!("{value:.*}", decimals.count())
}

pub fn ms(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}

pub fn resident_mib() -> f64 {
    let kib = field("/proc/self/status", "VmRSS").and_then(|value| {
        let number = value.strip_suffix(" kB")?;
        number.parse::<f64>().ok()
    });
    kib.expect("Linux reports resident memory") / 1024.0
}

pub fn cpu_name() -> String {
    field("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.into())
}

fn field(file: &str, name: &str) -> Option<String> {
    let text = read_to_string(file).ok()?;
    let line = text.lines().find(|line| line.starts_with(name))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}

pub fn svg(width: usize, height: usize, body: &str) -> String {
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' \
         width='{width}' font-family='sans-serif' font-size='12' fill='#1f2328'>\n\
         <rect width='{width}' height='{height}' fill='white'/>\n{body}</svg>\n"
    )
}
