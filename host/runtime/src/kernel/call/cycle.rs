//! Looks for a cycle in the wait graph. Hold the graph's lock from before that until the result has
//! been acted on.

use std::sync::Arc;

use super::Call;
use crate::kernel::process::Process;

/// Where a chain of waits ends.
enum End {
    Caller,
    /// A process that is running, or will be.
    Free,
    Pool(Arc<Process>),
}

impl Call {
    /// Whether the callee is waiting for the caller, directly or through others. A pool is if all
    /// of its workers are.
    pub fn closes_cycle(&self) -> bool {
        self.is_stuck(false)
    }

    /// The same for a call that is about to be queued, and so may cause a worker to start.
    pub(super) fn would_close_cycle(&self) -> bool {
        self.is_stuck(true)
    }

    fn is_stuck(&self, mut is_new: bool) -> bool {
        // We do not know what a remote process waits for, and the answer that frees the callee may
        // already be on its way.
        if self.caller.is_remote() {
            return false;
        }
        is_new &= self.callee.is_pool();
        let (mut pools, mut workers) = (Vec::new(), Vec::new());
        let mut next = Some(self.waits_for());
        while let Some(process) = next {
            match self.end_of_chain(process) {
                End::Free => return false,
                End::Pool(pool) if !pools.contains(&pool.serial) => {
                    pools.push(pool.serial);
                    match pool.workers_to_wait_for(std::mem::take(&mut is_new)) {
                        Some(busy) => workers.extend(busy),
                        None => return false,
                    }
                }
                End::Caller | End::Pool(_) => {}
            }
            next = workers.pop();
        }
        true
    }

    fn end_of_chain(&self, mut process: Arc<Process>) -> End {
        // While a nested call is handed over, two other processes briefly wait for each other.
        // `seen` keeps the walk from going round them for ever.
        let mut seen = Vec::new();
        while !Arc::ptr_eq(&process, &self.caller) {
            if process.is_pool() {
                return End::Pool(process);
            }
            if seen.contains(&process.serial) {
                return End::Free;
            }
            seen.push(process.serial);
            let waiting = process.lock().waiting.clone();
            match waiting {
                Some(call) if !call.is_settled() => process = call.waits_for(),
                _ => return End::Free,
            }
        }
        End::Caller
    }
}
