//! Tells the manager which processes were called recently, so that it kills the least recently used
//! first.
//!
//! Calls do not take the manager's lock. They leave a timestamp, which is collected whenever
//! someone else takes it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bindery_manager::ProcessId;
use parking_lot::Mutex;

use super::{Records, System};
use crate::kernel::process::Process;

/// The processes called since the manager last ran.
#[derive(Default)]
pub(crate) struct Recency {
    called: Mutex<Vec<ProcessId>>,
    /// Orders calls on a simulated clock, where there are no ticks.
    calls: AtomicU64,
}

impl System {
    #[inline]
    pub fn note_call(&self, callee: &Process) {
        let when = if self.simulated {
            self.recency.calls.fetch_add(1, Relaxed)
        } else {
            self.tick()
        };
        let stamp = &callee.last_called;
        if stamp.load(Relaxed) != when + 1 && stamp.swap(when + 1, Relaxed) == 0 {
            self.recency.called.lock().push(callee.id);
        }
    }

    pub(super) fn report_calls(&self, records: &mut Records, now: Duration) {
        let called = std::mem::take(&mut *self.recency.called.lock());
        let stamped = |process: &Arc<Process>| (process.last_called.swap(0, Relaxed), process.id);
        let mut called: Vec<_> = called
            .iter()
            .filter_map(|id| records.processes.get(id))
            .map(stamped)
            .collect();
        called.sort_by_key(|(when, _)| *when);
        for (_, process) in called {
            records.manager.touch(process, now);
        }
    }
}
