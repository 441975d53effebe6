//! Keeps the last few results of a slow function, so that sessions share them.

use std::collections::VecDeque;

use parking_lot::Mutex;

pub struct Recent<K, V> {
    capacity: usize,
    entries: Mutex<VecDeque<(K, V)>>,
}

impl<K: PartialEq, V: Clone> Recent<K, V> {
    pub const fn new(capacity: usize) -> Self {
        Self {
            capacity,
            entries: Mutex::new(VecDeque::new()),
        }
    }

    /// Nobody waits for another's `make`.
    pub fn get_or_make<E>(&self, key: K, make: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        let known = {
            let mut entries = self.entries.lock();
            let at = entries.iter().position(|(known, _)| *known == key);
            let entry = at.and_then(|at| entries.remove(at));
            let value = entry.as_ref().map(|(_, value)| value.clone());
            entries.extend(entry);
            value
        };
        if let Some(value) = known {
            return Ok(value);
        }
        let value = make()?;
        let mut entries = self.entries.lock();
        if entries.len() >= self.capacity {
            entries.pop_front();
        }
        entries.push_back((key, value.clone()));
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_result_goes_first() {
        let recent = Recent::new(2);
        let get = |key, value| recent.get_or_make(key, || Ok::<_, ()>(value)).unwrap();
        let values = [("a", 1), ("b", 2), ("a", 3), ("c", 4), ("a", 5), ("b", 6)];
        assert_eq!(values.map(|(key, it)| get(key, it)), [1, 2, 1, 4, 1, 6]);
    }
}
