//! How much memory this process may have.
//!
//! Every run asks at start-up, so on Unix the few numbers are read directly. `sysinfo` reads much else besides: on
//! Linux it takes 0.32 ms to find the limit of our control group, against 0.08 ms here.
#![allow(unsafe_code)]

use crate::api::container_memory;

/// Three quarters of what the machine or the container has, or less under `ulimit`.
pub fn default_limit() -> usize {
    const GUESS: u64 = 8 << 30;
    let available = physical().into_iter().chain(container_memory()).min().unwrap_or(GUESS);
    let limit = ulimit().map_or(u64::MAX, share_of_cap).min(available / 4 * 3);
    usize::try_from(limit).unwrap_or(usize::MAX)
}

/// How much heap fits under a `ulimit`, which also counts the program's own code and memory that is merely reserved.
/// An arena grows by doubling, so it may reserve as much again as it holds.
fn share_of_cap(cap: u64) -> u64 {
    const PROGRAM: u64 = 32 << 20;
    (cap.saturating_sub(PROGRAM) / 2).max(cap / 16)
}

/// Under `ulimit`, the most threads that may run, since each reserves much for its stack.
pub fn room_for_threads() -> Option<usize> {
    const CAP_PER_THREAD: u64 = 512 << 20;
    ulimit().and_then(|cap| usize::try_from(1 + cap / CAP_PER_THREAD).ok())
}

/// Sets glibc's allocator up for a collected heap. Call it before any other thread has started.
pub fn tune_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        let settings: &[_] = if ulimit().is_some() {
            // By default glibc reserves 64 MB for each thread that allocates.
            &[(libc::M_ARENA_MAX, 1)]
        } else {
            // By default glibc gives each freed arena back to the system, and the next has to fault its pages in again.
            &[(libc::M_TRIM_THRESHOLD, 64 << 20), (libc::M_MMAP_THRESHOLD, 32 << 20)]
        };
        for &(setting, value) in settings {
            // SAFETY: this only changes a setting of the allocator, and no other thread runs yet.
            unsafe { libc::mallopt(setting, value) };
        }
    }
}

#[cfg(unix)]
fn physical() -> Option<u64> {
    // SAFETY: `sysconf` only reads a setting, and gives -1 for one that it lacks.
    let [pages, page_size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    u64::try_from(pages).ok().zip(u64::try_from(page_size).ok()).map(|(pages, size)| pages * size)
}

/// The lower of `ulimit -v` and `ulimit -d`.
#[cfg(unix)]
fn ulimit() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    [Resource::As, Resource::Data].into_iter().filter_map(|resource| getrlimit(resource).current).min()
}

#[cfg(not(unix))]
fn physical() -> Option<u64> {
    use sysinfo::{MemoryRefreshKind, RefreshKind, System};
    let wanted = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
    Some(System::new_with_specifics(wanted).ok()?.total_memory()).filter(|bytes| *bytes > 0)
}

#[cfg(not(unix))]
fn ulimit() -> Option<u64> {
    None
}
