//! Charges guests' memories, GC heaps and tables against their own limit and the host's.

use bytesize::ByteSize;
use wasmtime::ResourceLimiter;

use super::Guest;
use crate::component::engine::Mappings;
use crate::model::EventKind;

const BYTES_PER_TABLE_ENTRY: usize = size_of::<usize>();
/// Each memory takes mappings and address space however small it is, and each instance takes
/// memory that is not charged. Real components have a few, or some dozens of instances.
const MAX_MEMORIES: usize = 64;
const MAX_INSTANCES: usize = 1000;

#[derive(Default)]
pub(super) struct Memory {
    used: usize,
    mappings: Vec<Mappings>,
    /// Why the latest growth was refused. Most guests then abort, and this is the real cause.
    pub refusal: Option<String>,
}

impl Guest {
    fn grow(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
        unit: usize,
    ) -> bool {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return false;
        }
        let growth = desired.saturating_sub(current).saturating_mul(unit);
        let total = self.memory.used.saturating_add(growth);
        match self.request_memory(total) {
            Ok(()) => {
                (self.memory.used, self.memory.refusal) = (total, None);
                true
            }
            Err(reason) => {
                if self.memory.refusal.is_none() && !self.process.is_dead() {
                    self.process.emit(|| EventKind::LimitReached {
                        reason: reason.clone(),
                    });
                }
                self.memory.refusal = Some(reason);
                false
            }
        }
    }

    fn request_memory(&self, total: usize) -> Result<(), String> {
        let process = &self.process;
        if total > process.limits.memory {
            let limit = ByteSize(process.limits.memory as u64);
            return Err(format!(
                "needs more than {limit} of memory; raise `limits.memory`"
            ));
        }
        process
            .system
            .manage(|manager, now| manager.request_memory(process.id, total as u64, now))
            .map_err(|refusal| refusal.to_string())
    }
}

#[doc(hidden)]
impl ResourceLimiter for Guest {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        let granted = self.grow(current, desired, maximum, 1);
        // Only here does wasmtime tell of a new memory or GC heap. One that starts empty is counted
        // again at its first growth, which errs on the safe side.
        let mappings = &mut self.memory.mappings;
        if granted && current == 0 && mappings.len() < 2 * MAX_MEMORIES {
            mappings.push(Mappings::for_memories(1)?);
        }
        Ok(granted)
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        Ok(self.grow(current, desired, maximum, BYTES_PER_TABLE_ENTRY))
    }

    fn memories(&self) -> usize {
        MAX_MEMORIES
    }

    fn instances(&self) -> usize {
        MAX_INSTANCES
    }

    fn tables(&self) -> usize {
        MAX_INSTANCES
    }
}
