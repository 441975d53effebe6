//! The limits of Linux's control groups. Each group above the process's own binds it too.

use std::path::{Path, PathBuf};

/// What the tightest group has left, if any has a limit. The page cache counts as used, but is given
/// back on demand, so only anonymous memory is taken from the limit.
pub fn spare_memory(read: impl Fn(&str) -> Option<String>) -> Option<u64> {
    let spare = |folder: PathBuf| {
        let number = |file, name| field(&read(folder.join(file).to_str()?)?, name);
        let (limit, used) = match number("memory.max", "") {
            Some(limit) => (limit, "anon "),
            None => (number("memory.limit_in_bytes", "")?, "total_rss "),
        };
        Some(limit.saturating_sub(number("memory.stat", used)?))
    };
    folders("memory", &read).into_iter().filter_map(spare).min()
}

/// The tightest limit on processor time.
pub struct Quota {
    /// Rounded down.
    pub cores: usize,
    /// Its `nr_throttled` counts the periods in which the group used up its time.
    pub stat_file: PathBuf,
}

impl Quota {
    pub fn find(read: &impl Fn(&str) -> Option<String>) -> Option<Self> {
        let quota = |folder: PathBuf| {
            let text = |file| read(folder.join(file).to_str()?);
            let both = text("cpu.max")
                .or_else(|| Some(text("cpu.cfs_quota_us")? + " " + &text("cpu.cfs_period_us")?))?;
            let mut numbers = both.split_whitespace().map(|it| it.parse::<usize>().ok());
            Some(Self {
                cores: numbers.next()??.checked_div(numbers.next()??)?,
                stat_file: folder.join("cpu.stat"),
            })
        };
        let quotas = folders("cpu", read).into_iter().filter_map(quota);
        quotas.min_by_key(|quota| quota.cores)
    }
}

/// Of the process's group and those above it, in both versions of the interface.
fn folders(controller: &str, read: &impl Fn(&str) -> Option<String>) -> Vec<PathBuf> {
    let [groups, mounts] =
        ["/proc/self/cgroup", "/proc/self/mountinfo"].map(|it| read(it).unwrap_or_default());
    let mut folders = Vec::new();
    for (file_system, controller) in [("cgroup2", ""), ("cgroup", controller)] {
        if let Some((top, own)) = locate(file_system, controller, &groups, &mounts) {
            folders.extend(own.ancestors().map(|group| top.join(group)));
        }
    }
    folders
}

/// Where a hierarchy is mounted, and the process's group below that.
fn locate(
    file_system: &str,
    controller: &str,
    groups: &str,
    mounts: &str,
) -> Option<(PathBuf, PathBuf)> {
    let is_named_in = |list: &str| list.split(',').any(|name| name == controller);
    let own = groups.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        is_named_in(controllers).then_some(Path::new(path))
    })?;
    mounts.lines().find_map(|line| {
        let (place, kind) = line.split_once(" - ")?;
        let kind: Vec<_> = kind.split(' ').collect();
        let has_controller = controller.is_empty() || is_named_in(kind.last()?);
        let mut place = place.split(' ').skip(3);
        let (mounted_group, top) = (place.next()?, place.next()?);
        // A container may be shown only its own part, under the host's name for it.
        let below = own.strip_prefix(mounted_group).unwrap_or(Path::new(""));
        (kind[0] == file_system && has_controller).then(|| (top.into(), below.into()))
    })
}

/// The number after `name` at the start of a line.
pub fn field(text: &str, name: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name))?;
    rest.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const V2: &str = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n\
                      30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate";
    const V1_IN_A_CONTAINER: &str = "\
        40 30 0:31 /docker/a /sys/fs/cgroup/cpu ro - cgroup cgroup rw,cpu,cpuacct\n\
        41 30 0:32 /docker/a /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory";

    /// `limits` has each group's folder, limit and use.
    fn spare(groups: &str, mounts: &str, limits: &[(&str, &str, u64)]) -> Option<u64> {
        spare_memory(|path| match path {
            "/proc/self/cgroup" => Some(groups.into()),
            "/proc/self/mountinfo" => Some(mounts.into()),
            _ => {
                let (folder, file) = path.strip_prefix("/sys/fs/cgroup")?.rsplit_once('/')?;
                let (_, limit, used) = limits.iter().find(|group| group.0 == folder)?;
                Some(match file {
                    "memory.stat" => format!("file 7\nanon {used}\nrss 1\ntotal_rss {used}\n"),
                    _ => format!("{limit}\n"),
                })
            }
        })
    }

    #[test]
    fn the_tightest_group_on_the_way_up_counts() {
        let own = "0::/agents.slice/host.service\n";
        for (slice, service, left) in [
            ("max", "max", None),
            ("1000", "max", Some(400)),
            ("max", "500", Some(400)),
            ("1000", "300", Some(200)),
            ("650", "300", Some(50)),
            ("500", "300", Some(0)),
        ] {
            let limits = [
                ("/agents.slice", slice, 600),
                ("/agents.slice/host.service", service, 100),
                ("/other.slice", "1", 0),
            ];
            assert_eq!(spare(own, V2, &limits), left, "{slice} {service}");
        }
    }

    #[test]
    fn the_older_interface_has_a_quota_in_two_files() {
        let read = |path: &str| {
            let text = match path.strip_prefix("/sys/fs/cgroup/cpu/").unwrap_or(path) {
                "/proc/self/cgroup" => "5:cpu,cpuacct:/docker/a/worker\n",
                "/proc/self/mountinfo" => V1_IN_A_CONTAINER,
                "worker/cpu.cfs_quota_us" => "-1\n",
                "cpu.cfs_quota_us" => "350000\n",
                "worker/cpu.cfs_period_us" | "cpu.cfs_period_us" => "100000\n",
                _ => return None,
            };
            Some(text.into())
        };
        let quota = Quota::find(&read).unwrap();
        assert_eq!(quota.cores, 3);
        assert_eq!(quota.stat_file, Path::new("/sys/fs/cgroup/cpu/cpu.stat"));
    }

    #[test]
    fn a_container_sees_its_own_limit_at_the_top() {
        assert_eq!(spare("0::/\n", V2, &[("", "900", 100)]), Some(800));

        let own = "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a/worker\n0::/\n";
        let limits = [("/memory", "900", 100), ("/memory/worker", "500", 50)];
        assert_eq!(spare(own, V1_IN_A_CONTAINER, &limits), Some(450));
        assert_eq!(spare(own, V1_IN_A_CONTAINER, &limits[..1]), Some(800));
    }
}
