//! A second engine, for workers that have a fresh instance for each call.
//!
//! Mapping and unmapping a memory costs more than a small request does. This engine keeps a fixed
//! number of memories, and resets only the pages that an instance has written. It suits nothing
//! else, since its slots are few and of one size. A worker that gets none uses the ordinary engine.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use wasmtime::component::Component;
use wasmtime::{Enabled, Engine, PoolingAllocationConfig};

use super::{Mappings, config};

/// A slot is one memory or GC heap, one stack, and [`TABLES_PER_SLOT`] tables.
const SLOTS: u32 = 512;
const TABLES_PER_SLOT: u32 = 4;
const MAX_TABLE_ELEMENTS: usize = 1 << 20;
const MAX_MEMORY_BYTES: usize = 4 << 30;
/// How much of what an instance has written is reset in place. The rest goes back to the OS.
const KEPT_BYTES: usize = 2 << 20;

pub(crate) struct RecyclingEngine {
    pub engine: Engine,
    slots: Arc<Semaphore>,
    _budget: Mappings,
}

/// What one instance of a component takes of a [`RecyclingEngine`].
pub(crate) struct SlotsNeeded(Arc<Semaphore>, u32);

impl RecyclingEngine {
    /// It runs the same compiled code as [`new_engine`](super::new_engine) with this `stack`.
    pub fn new(stack: usize) -> wasmtime::Result<Self> {
        // A stack takes fewer mappings than a memory.
        let budget = Mappings::for_memories(2 * SLOTS as usize)?;
        let mut pool = PoolingAllocationConfig::new();
        pool.total_memories(SLOTS)
            .total_gc_heaps(SLOTS)
            .total_stacks(SLOTS)
            .total_tables(SLOTS * TABLES_PER_SLOT)
            .total_core_instances(u32::MAX)
            .total_component_instances(u32::MAX)
            .max_tables_per_module(TABLES_PER_SLOT)
            .max_memory_size(MAX_MEMORY_BYTES)
            .table_elements(MAX_TABLE_ELEMENTS);
        // Before Linux 6.7 it cannot tell which pages those are, and would clear them all.
        if PoolingAllocationConfig::is_pagemap_scan_available() {
            pool.pagemap_scan(Enabled::Auto)
                .linear_memory_keep_resident(KEPT_BYTES)
                .table_keep_resident(KEPT_BYTES / 32);
        }
        Ok(Self {
            engine: Engine::new(config(stack).allocation_strategy(pool))?,
            slots: Arc::new(Semaphore::new(SLOTS as usize)),
            _budget: budget,
        })
    }

    /// For a component that is never entered twice at once, and so needs one stack.
    pub fn slots_for(&self, component: &Component) -> Option<SlotsNeeded> {
        let needed = component.resources_required()?;
        // One more, in case it has a GC heap.
        let count = (needed.num_memories + 1).max(needed.num_tables.div_ceil(TABLES_PER_SLOT));
        Some(SlotsNeeded(self.slots.clone(), count))
    }
}

impl SlotsNeeded {
    /// None if too few are free, or if a slot could not grow to `memory_limit`.
    pub fn take(&self, memory_limit: usize) -> Option<OwnedSemaphorePermit> {
        let slots = (memory_limit <= MAX_MEMORY_BYTES).then(|| self.0.clone())?;
        slots.try_acquire_many_owned(self.1).ok()
    }
}
