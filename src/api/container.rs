//! The memory limit of the container that this process runs in.

use std::path::Path;

/// The bytes that the control groups of this process allow it, if they set a limit. Beyond it Linux kills the process,
/// so keep [`Settings::max_memory`](super::Settings::max_memory) well below.
pub fn container_memory() -> Option<u64> {
    lowest_limit(|path| std::fs::read_to_string(path).ok())
}

/// Of our group and of those around it, in either version of the interface.
fn lowest_limit(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let groups = read(Path::new("/proc/self/cgroup"))?;
    let memory_groups = groups.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
        [_, "", group] => Some(("/sys/fs/cgroup", group, "memory.max")),
        [_, "memory", group] => Some(("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes")),
        _ => None,
    });
    let files = memory_groups.flat_map(|(root, group, file)| {
        Path::new(group.trim_start_matches('/')).ancestors().map(move |group| Path::new(root).join(group).join(file))
    });
    files.filter_map(|file| read(&file)?.trim().parse().ok()).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_the_groups_around_us_counts() {
        let files = [
            ("/proc/self/cgroup", "0::/pod/job\n"),
            ("/sys/fs/cgroup/pod/job/memory.max", "max\n"),
            ("/sys/fs/cgroup/pod/memory.max", "4096\n"),
            ("/sys/fs/cgroup/memory.max", "8192\n"),
            ("/sys/fs/cgroup/other/memory.max", "1024\n"),
        ];
        let read = |path: &Path| files.iter().find(|it| Path::new(it.0) == path).map(|it| it.1.to_owned());
        assert_eq!(lowest_limit(read), Some(4096));
    }
}
