//! What a worker does between the jobs that it takes from its pool.

use std::sync::Arc;

use wasmtime::Store;

use super::{Guest, Process};

impl Process {
    /// Ends a worker that the manager has seen no use of, unless it is still in a call.
    pub fn stop_if_unused(self: &Arc<Self>) {
        let worker = self.clone();
        self.system.spawn(async move {
            let pool = worker.pool.as_ref().filter(|_| worker.is_idle());
            if pool.is_some_and(|it| it.dismiss_if_idle(&worker)) {
                worker.stop_worker("it had no call for `timeouts.idle`");
            }
        });
    }

    fn stop_worker(&self, reason: &str) {
        (self.system).manage(|manager, now| manager.stop_worker(self.id, reason, now));
    }

    /// Gives a new Store, with no instance yet, in place of one that has served a call.
    ///
    /// If the old instance has left anything that would reach the new one, the worker ends instead.
    pub(super) fn replace_store(self: &Arc<Self>, mut old: Store<Guest>) -> Store<Guest> {
        // These bindings are the host's, and keeping them spares each provider a restart.
        let providers = std::mem::take(&mut old.data_mut().providers);
        drop(old);
        if self.has_objects() || self.system.records().manager.has_guest_state(self.id) {
            self.stop_worker("its instance left a connection, a timer or a binder behind");
        }
        let mut store = Guest::new_store(self, None);
        store.data_mut().providers = providers;
        store
    }
}
