//! What a worker does between the jobs that it takes from its pool, and which engine it runs in.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use wasmtime::{Engine, Store};

use super::{Guest, Process};
use crate::kernel::package::LoadedComponent;

pub(super) struct Recycling {
    engine: Engine,
    /// Given back when the process is reaped.
    slots: Mutex<Option<OwnedSemaphorePermit>>,
}

impl Process {
    /// Moves a new worker to the recycling engine, if it gains by that and there is space.
    pub(super) fn choose_engine(&self, component: usize) {
        if let Some(recycled) = &self.package().components[component].recycled
            && self.pool.as_ref().is_some_and(|it| !it.reuses_instances())
            && let Some(slots) = recycled.slots.take(self.limits.memory)
        {
            self.recycling.get_or_init(|| Recycling {
                engine: recycled.component.pre.engine().clone(),
                slots: Mutex::new(Some(slots)),
            });
        }
    }

    pub(super) fn engine(&self) -> &Engine {
        let ordinary = || self.package().components[0].pre.engine();
        (self.recycling.get()).map_or_else(ordinary, |it| &it.engine)
    }

    /// A component as it is linked in this process's engine. Its exports' indices hold only there.
    pub fn linked(&self, component: usize) -> &LoadedComponent {
        let ordinary = &self.package().components[component];
        let recycled = self.recycling.get().and(ordinary.recycled.as_ref());
        recycled.map_or(ordinary, |it| &it.component)
    }

    pub(super) fn free_slots(&self) {
        self.recycling
            .get()
            .inspect(|it| drop(it.slots.lock().take()));
    }

    /// Ends a worker that the manager has seen no use of, unless it is still in a call.
    pub fn stop_if_unused(self: &Arc<Self>) {
        let worker = self.clone();
        self.system.spawn(async move {
            let pool = worker.pool.as_ref().filter(|_| worker.is_idle());
            // In one step, or the pool could ask for a worker while the manager still counts this.
            worker.system.manage(|manager, now| {
                if pool.is_some_and(|it| it.dismiss_if_idle(&worker)) {
                    manager.stop_worker(worker.id, "it had no call for `timeouts.idle`", now);
                }
            });
        });
    }

    /// Gives a new Store, with no instance yet, in place of one that has served a call.
    ///
    /// If the old instance has left anything that would reach the new one, the worker ends instead.
    pub(super) fn replace_store(self: &Arc<Self>, mut old: Store<Guest>) -> Store<Guest> {
        // These bindings are the host's, and keeping them spares each provider a restart.
        let providers = std::mem::take(&mut old.data_mut().providers);
        drop(old);
        let has_objects = self.has_objects();
        self.system.manage(|manager, now| {
            if has_objects || manager.has_guest_state(self.id) {
                let reason = "its instance left a connection, a timer or an object behind";
                manager.stop_worker(self.id, reason, now);
            }
        });
        let mut store = Guest::new_store(self, None);
        store.data_mut().providers = providers;
        store
    }
}
