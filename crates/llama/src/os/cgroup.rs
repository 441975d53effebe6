//! The memory limits of Linux's control groups. Each group above the process's own binds it too.

use std::path::{Path, PathBuf};

/// One version of the interface. The page cache counts as used in both, but is given back on
/// demand, so only anonymous memory is taken from the limit.
struct Version {
    file_system: &'static str,
    /// Its name in `/proc/self/cgroup` and among the mount's options.
    controller: &'static str,
    limit_file: &'static str,
    used_field: &'static str,
}

const VERSIONS: [Version; 2] = [
    Version {
        file_system: "cgroup2",
        controller: "",
        limit_file: "memory.max",
        used_field: "anon ",
    },
    Version {
        file_system: "cgroup",
        controller: "memory",
        limit_file: "memory.limit_in_bytes",
        used_field: "total_rss ",
    },
];

/// What the tightest group has left, if any has a limit.
pub fn spare_memory(read: impl Fn(&str) -> Option<String>) -> Option<u64> {
    let (groups, mounts) = (read("/proc/self/cgroup")?, read("/proc/self/mountinfo")?);
    let spare = |version: &Version, folder: &Path| {
        let number = |file, name| field(&read(folder.join(file).to_str()?)?, name);
        let limit = number(version.limit_file, "")?;
        Some(limit.saturating_sub(number("memory.stat", version.used_field)?))
    };
    let tightest = |version: &Version| {
        let (top, own) = version.locate(&groups, &mounts)?;
        let folders = own.ancestors().map(|group| top.join(group));
        folders.filter_map(|folder| spare(version, &folder)).min()
    };
    VERSIONS.iter().filter_map(tightest).min()
}

impl Version {
    /// Where the hierarchy is mounted, and the process's group below that.
    fn locate(&self, groups: &str, mounts: &str) -> Option<(PathBuf, PathBuf)> {
        let is_named_in = |list: &str| list.split(',').any(|name| name == self.controller);
        let own = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            is_named_in(controllers).then_some(Path::new(path))
        })?;
        mounts.lines().find_map(|line| {
            let (place, kind) = line.split_once(" - ")?;
            let kind: Vec<_> = kind.split(' ').collect();
            let has_controller = self.controller.is_empty() || is_named_in(kind.last()?);
            let mut place = place.split(' ').skip(3);
            let (mounted_group, top) = (place.next()?, place.next()?);
            // A container may be shown only its own part, under the host's name for it.
            let below = own.strip_prefix(mounted_group).unwrap_or(Path::new(""));
            (kind[0] == self.file_system && has_controller).then(|| (top.into(), below.into()))
        })
    }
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
    fn a_container_sees_its_own_limit_at_the_top() {
        assert_eq!(spare("0::/\n", V2, &[("", "900", 100)]), Some(800));

        let own = "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a/worker\n0::/\n";
        let limits = [("/memory", "900", 100), ("/memory/worker", "500", 50)];
        assert_eq!(spare(own, V1_IN_A_CONTAINER, &limits), Some(450));
        assert_eq!(spare(own, V1_IN_A_CONTAINER, &limits[..1]), Some(800));
    }
}
