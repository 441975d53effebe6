//! The settings of one case's run, and the order in which it takes its samples.

use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Clone, Serialize, Deserialize)]
pub struct Bench {
    pub model: String,
    pub repeats: usize,
    pub threads: usize,
    /// Whether the plugin is given `threads`, or finds that count by itself.
    pub has_fixed_threads: bool,
    pub params: Value,
    pub server_flags: String,
}

impl Bench {
    /// Samples each subject once per repeat. They take turns to go first, so that a drift in the
    /// machine's speed favours none. `sample` also gets the number of the repeat.
    pub fn interleave<S, T, const N: usize>(
        &self,
        mut subjects: [S; N],
        mut sample: impl FnMut(&mut S, usize) -> T,
    ) -> [Vec<T>; N] {
        let mut samples = std::array::from_fn(|_| Vec::new());
        for repeat in 0..self.repeats {
            for index in (0..N).map(|offset| (repeat + offset) % N) {
                crate::process::wait_until_idle();
                samples[index].push(sample(&mut subjects[index], repeat));
            }
        }
        samples
    }
}

/// Runs `work` on every item at once, each on a thread of its own.
pub fn at_once<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    std::thread::scope(|scope| {
        let work = &work;
        let spawn = |item| scope.spawn(move || work(item));
        let threads: Vec<_> = items.into_iter().map(spawn).collect();
        let results = threads.into_iter().map(|thread| thread.join());
        results.map(|it| it.expect("no caller fails")).collect()
    })
}
