//! A budget for memory mappings and address space.
//!
//! Once the OS refuses a mapping, the host's own allocator may fail next, which aborts the host. So
//! guests are refused a little earlier.

use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The mappings of one memory: its guards, its initial image, and the parts on both sides of that.
const PER_MEMORY: usize = 5;
/// The stack and its guard.
const PER_STACK: usize = 2;
/// Left for compiled code, threads and the allocator.
const HEADROOM: usize = 4096;
/// Each memory reserves a little over 4 GiB of a 128 TiB address space.
const MAX_MEMORIES: usize = 30_000;
const LINUX_DEFAULT: usize = 65_530;

static FREE: LazyLock<AtomicUsize> = LazyLock::new(|| {
    let allowed = std::fs::read_to_string("/proc/sys/vm/max_map_count")
        .ok()
        .and_then(|text| text.trim().parse().ok())
        .unwrap_or(LINUX_DEFAULT);
    AtomicUsize::new(
        allowed
            .saturating_sub(HEADROOM)
            .min(MAX_MEMORIES * PER_MEMORY),
    )
});

/// A share of the budget, given back when dropped.
pub(crate) struct Mappings(usize);

#[derive(Debug, thiserror::Error)]
#[error(
    "the host is out of memory mappings or address space; \
     raise the sysctl `vm.max_map_count`, or lower `limits.processes`"
)]
pub(crate) struct OutOfMappings;

impl Mappings {
    pub fn for_memories(count: usize) -> Result<Self, OutOfMappings> {
        Self::take(count.saturating_mul(PER_MEMORY))
    }

    pub fn for_stack() -> Result<Self, OutOfMappings> {
        Self::take(PER_STACK)
    }

    fn take(count: usize) -> Result<Self, OutOfMappings> {
        FREE.fetch_update(Relaxed, Relaxed, |free| free.checked_sub(count))
            .map(|_| Self(count))
            .map_err(|_| OutOfMappings)
    }
}

impl Drop for Mappings {
    fn drop(&mut self) {
        FREE.fetch_add(self.0, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_memories_than_the_address_space_holds_are_refused_with_help() {
        let refusal = Mappings::for_memories(MAX_MEMORIES + 1).err().unwrap();
        assert!(refusal.to_string().contains("vm.max_map_count"));
        assert!(Mappings::for_memories(1).is_ok());
    }
}
