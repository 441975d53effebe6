//! The process-wide cache of models and engines.
//!
//! An entry outlives its last user for a while, because a host closes one session before it
//! opens the next.

use std::any::Any;
use std::path::Path;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use engine::EngineError;
use parking_lot::Mutex;

use crate::os::pages;

const KEEP_ALIVE: Duration = Duration::from_secs(30);
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);
/// Trimming locks the heap, so a host with a large one gets it that much more rarely.
const TRIM_PAUSE_FACTOR: u32 = 500;

type Value = Arc<dyn Any + Send + Sync>;

struct Entry {
    key: String,
    /// Locked while the value is built, so that a second user waits instead of loading it too.
    value: Arc<Mutex<Option<Value>>>,
    last_used: Instant,
}

impl Entry {
    fn is_unused(&self) -> bool {
        Arc::strong_count(&self.value) == 1
            && (self.value.lock().as_ref()).is_none_or(|value| Arc::strong_count(value) == 1)
    }
}

static ENTRIES: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

/// The value under `key`, built on first use. Keys start with a word for their type.
pub fn get_or_build<T: Any + Send + Sync>(
    key: &str,
    build: impl FnOnce() -> Result<T, EngineError>,
) -> Result<Arc<T>, EngineError> {
    static SWEEPER: Once = Once::new();
    SWEEPER.call_once(|| {
        let _ = engine::spawn("llama-sweeper", sweep);
    });

    let cell = cell_for(key);
    let mut value = cell.lock();
    if let Some(found) = value.clone().and_then(|value| value.downcast().ok()) {
        return Ok(found);
    }
    let built = Arc::new(build()?);
    *value = Some(built.clone());
    Ok(built)
}

fn sweep() {
    let mut next_trim = Instant::now();
    loop {
        std::thread::sleep(SWEEP_INTERVAL);
        let is_in_use = release_unused_for(KEEP_ALIVE) || !ENTRIES.lock().is_empty();
        let start = Instant::now();
        if is_in_use && start >= next_trim {
            pages::trim_heap();
            next_trim = start + start.elapsed() * TRIM_PAUSE_FACTOR;
        }
    }
}

fn cell_for(key: &str) -> Arc<Mutex<Option<Value>>> {
    let mut entries = ENTRIES.lock();
    if let Some(entry) = entries.iter_mut().find(|entry| entry.key == key) {
        entry.last_used = Instant::now();
        return entry.value.clone();
    }
    let value = Arc::<Mutex<_>>::default();
    entries.push(Entry {
        key: key.to_owned(),
        value: Arc::clone(&value),
        last_used: Instant::now(),
    });
    value
}

/// Frees everything that only lingers, to make room.
pub fn release_unused() {
    // Freeing an engine can leave its model unused.
    while release_unused_for(Duration::ZERO) {}
}

fn release_unused_for(time: Duration) -> bool {
    let expired: Vec<Entry> = (ENTRIES.lock())
        .extract_if(.., |entry| {
            let unused = entry.is_unused();
            if !unused {
                entry.last_used = Instant::now();
            }
            unused && entry.last_used.elapsed() >= time
        })
        .collect();
    !expired.is_empty()
}

/// The same for every path to one file, and different once the file is replaced.
pub fn file_key(path: &Path) -> String {
    format!("{} {}", lasting_file_key(path), files::file_version(path))
}

/// For saved caches, which must outlive a restore from a backup: it goes by size and time alone.
pub(crate) fn lasting_file_key(path: &Path) -> String {
    let real = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let version = std::fs::metadata(path).map(|file| (file.len(), file.modified().ok()));
    format!("{real:?} {:?}", version.ok())
}
