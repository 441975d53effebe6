//! Which cores are worth a thread. A hyperthread adds nothing to vector code, and an efficiency core
//! keeps the others waiting at each barrier.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use super::cgroup::Quota;

const CPUS: &str = "/sys/devices/system/cpu";
/// Of the fastest core's capacity. Middle cores reach it, and little ones do not.
const MIN_CAPACITY: f64 = 0.7;
const MAX_CPUS: usize = 1 << 16;

pub struct Topology {
    /// The physical performance cores that the process may run on.
    pub cores: usize,
    /// Whether some of the machine's are not among them.
    pub is_pinned: bool,
    pub quota: Option<Quota>,
}

impl Topology {
    pub fn of_this_process() -> &'static Self {
        static OWN: LazyLock<Topology> = LazyLock::new(|| {
            let read = |path: &str| std::fs::read_to_string(path).ok();
            Topology::of_linux(&read).unwrap_or_else(|| {
                let allowed = std::thread::available_parallelism().map_or(1, usize::from);
                Topology {
                    cores: (performance_cores().unwrap_or_else(num_cpus::get_physical))
                        .min(allowed),
                    is_pinned: true,
                    quota: None,
                }
            })
        });
        &OWN
    }

    fn of_linux(read: &impl Fn(&str) -> Option<String>) -> Option<Self> {
        let status = read("/proc/self/status")?;
        let mut lines = status.lines();
        let mask = cpu_list(lines.find_map(|line| line.strip_prefix("Cpus_allowed_list:"))?)?;
        let online = cpu_list(&read(&format!("{CPUS}/online"))?)?;
        let allowed = &mask & &online;

        // Intel lists its performance cores, and the others give each core's capacity.
        let listed = read("/sys/devices/cpu_core/cpus").and_then(|it| cpu_list(&it));
        let capacity = |cpu: usize| match &listed {
            Some(listed) => u32::from(listed.contains(&cpu)),
            None => (read(&format!("{CPUS}/cpu{cpu}/cpu_capacity")))
                .and_then(|text| text.trim().parse().ok())
                .unwrap_or(0),
        };
        let least = MIN_CAPACITY * f64::from(allowed.iter().copied().map(capacity).max()?);
        let core_of = |&cpu: &usize| {
            let siblings = read(&format!("{CPUS}/cpu{cpu}/topology/thread_siblings_list"));
            siblings
                .and_then(|it| cpu_list(&it)?.pop_first())
                .unwrap_or(cpu)
        };
        let fast = (allowed.iter()).filter(|&&cpu| f64::from(capacity(cpu)) >= least);
        Some(Self {
            cores: fast.map(core_of).collect::<BTreeSet<_>>().len(),
            is_pinned: allowed != online,
            quota: Quota::find(read),
        })
    }

    /// Threads beyond a quota would all be stopped for the rest of each of its periods.
    pub fn threads(&self) -> usize {
        (self.quota.as_ref()).map_or(self.cores, |quota| self.cores.min(quota.cores.max(1)))
    }
}

/// Such as `0-3,8`.
fn cpu_list(text: &str) -> Option<BTreeSet<usize>> {
    let mut cpus = BTreeSet::new();
    for range in text.trim().split_terminator(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cpus.extend(first.parse::<usize>().ok()?..=MAX_CPUS.min(last.parse().ok()?));
    }
    Some(cpus)
}

#[cfg(target_os = "macos")]
fn performance_cores() -> Option<usize> {
    let (mut count, mut size) = (0_u32, size_of::<u32>());
    // SAFETY: the name is a C string, and the call is given the size of the number.
    let status = unsafe {
        libc::sysctlbyname(
            c"hw.perflevel0.physicalcpu".as_ptr(),
            (&raw mut count).cast(),
            &raw mut size,
            std::ptr::null_mut(),
            0,
        )
    };
    (status == 0 && count > 0).then_some(count as usize)
}

#[cfg(not(target_os = "macos"))]
fn performance_cores() -> Option<usize> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each core's processors, and its capacity if Linux tells it.
    type Cores = Vec<(String, Option<u32>)>;

    fn machine(cores: &Cores, listed: Option<&str>, allowed: &str, quota: &str) -> Topology {
        let lists: Vec<_> = cores.iter().map(|(cpus, _)| cpus.as_str()).collect();
        let read = |path: &str| match path {
            "/proc/self/status" => Some(format!(
                "Cpus_allowed:\tff\nCpus_allowed_list:\t{allowed}\n"
            )),
            "/proc/self/cgroup" => Some("0::/\n".into()),
            "/proc/self/mountinfo" => Some("30 23 0:26 / /cg rw - cgroup2 cgroup2 rw".into()),
            "/cg/cpu.max" => Some(format!("{quota} 100000\n")),
            "/sys/devices/cpu_core/cpus" => listed.map(String::from),
            "/sys/devices/system/cpu/online" => Some(lists.join(",")),
            _ => {
                let (cpu, file) = path
                    .strip_prefix(CPUS)?
                    .strip_prefix("/cpu")?
                    .split_once('/')?;
                let has_it = |list: &str| cpu_list(list).unwrap().contains(&cpu.parse().unwrap());
                let (siblings, capacity) = cores.iter().find(|(list, _)| has_it(list))?;
                match file {
                    "cpu_capacity" => capacity.map(|it| format!("{it}\n")),
                    _ => Some(format!("{siblings}\n")),
                }
            }
        };
        Topology::of_linux(&read).unwrap()
    }

    fn server() -> Cores {
        (0..32)
            .map(|core| (format!("{core},{}", core + 32), None))
            .collect()
    }

    #[test]
    fn a_core_counts_once_however_many_of_its_hyperthreads_are_allowed() {
        for (allowed, threads, is_pinned) in [
            ("0-63", 32, false),
            ("0-255", 32, false),
            ("0-7", 8, true),
            ("0-3,32-35", 4, true),
            ("5,37,40", 2, true),
        ] {
            let found = machine(&server(), None, allowed, "max");
            assert_eq!(
                (found.threads(), found.is_pinned),
                (threads, is_pinned),
                "{allowed}"
            );
        }
    }

    #[test]
    fn efficiency_cores_count_only_if_there_are_no_others() {
        let pairs = (0..8).map(|core| format!("{}-{}", 2 * core, 2 * core + 1));
        let intel = pairs.chain((16..32).map(|cpu| cpu.to_string()));
        let intel = intel.map(|cpus| (cpus, None)).collect();
        let arm = (0..).zip([325, 325, 325, 325, 828, 828, 828, 1024]);
        let arm = arm
            .map(|(cpu, capacity)| (format!("{cpu}"), Some(capacity)))
            .collect();
        for (cores, listed, allowed, threads) in [
            (&intel, Some("0-15\n"), "0-31", 8),
            (&intel, Some("0-15\n"), "12-19", 2),
            (&intel, Some("0-15\n"), "16-21", 6),
            (&arm, None, "0-7", 4),
            (&arm, None, "0-2", 3),
        ] {
            assert_eq!(
                machine(cores, listed, allowed, "max").threads(),
                threads,
                "{allowed}"
            );
        }
    }

    #[test]
    fn a_quota_gives_its_whole_cores_and_at_least_one() {
        for (quota, threads) in [("400000", 4), ("250000", 2), ("50000", 1), ("9000000", 32)] {
            assert_eq!(machine(&server(), None, "0-63", quota).threads(), threads);
        }
    }

    #[test]
    fn any_set_of_processors_is_read_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let cpus: BTreeSet<_> = (0..random.usize(..40))
                .map(|_| random.usize(..50))
                .collect();
            let sorted: Vec<_> = cpus.iter().copied().collect();
            let ranges = sorted.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
                [first, .., last] => format!("{first}-{last}"),
                _ => run[0].to_string(),
            });
            assert_eq!(
                cpu_list(&(ranges.collect::<Vec<_>>().join(",") + "\n")),
                Some(cpus)
            );
        }
        assert_eq!(cpu_list("0-x"), None);
    }
}
