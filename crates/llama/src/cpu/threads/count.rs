//! How many threads a setting means.

use crate::os::topology::Topology;

/// Physical performance cores, within the affinity mask and the container's quota.
pub fn default_threads() -> usize {
    Topology::of_this_process().threads()
}

/// `setting`, unless it is absent or 0.
pub fn threads_or(setting: Option<u32>, automatic: usize) -> usize {
    (setting.filter(|&count| count > 0)).map_or(automatic, |count| count as usize)
}
