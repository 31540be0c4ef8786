//! A package's running totals. They outlast its processes and its updates.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Counts, Share};
use crate::model::Cause;

#[derive(Default)]
pub(crate) struct PackageUsage {
    pub share: Arc<Share>,
    totals: Mutex<UsageTotals>,
}

#[derive(Clone, Default)]
pub(crate) struct UsageTotals {
    /// Those sent to its processes, as of the last `Process::update_usage` of each.
    pub calls: Counts,
    /// Processes that crashed, and those that passed a deadline or were killed.
    pub deaths: [u64; COUNTED_CAUSES.len()],
    /// The restarts that were scheduled for its services.
    pub restarts: u64,
}

pub(crate) const COUNTED_CAUSES: [Cause; 3] = [Cause::Crashed, Cause::NotResponding, Cause::Killed];

impl PackageUsage {
    pub fn totals(&self) -> UsageTotals {
        self.totals.lock().clone()
    }

    pub fn add_calls(&self, calls: Counts) {
        self.totals.lock().calls += calls;
    }

    pub fn add_death(&self, cause: Cause) {
        if let Some(index) = COUNTED_CAUSES.iter().position(|it| *it == cause) {
            self.totals.lock().deaths[index] += 1;
        }
    }

    pub fn add_restart(&self) {
        self.totals.lock().restarts += 1;
    }
}
