//! Per-package accounting of the host's resources.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::capacity::GroupUsage;

/// Counts the [`Charge`]s that exist.
#[derive(Default)]
pub(super) struct Quota(Arc<()>);

/// One unit of a [`Quota`], given back when its last clone is dropped.
///
/// A record and its queued callbacks share one charge. A guest that creates and drops records
/// faster than the service runs their callbacks therefore runs out of quota, which bounds the
/// service's queue.
#[derive(Clone)]
pub(crate) struct Charge {
    _unit: Arc<Unit>,
}

struct Unit {
    _quota: Arc<()>,
}

impl Quota {
    pub fn used(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }

    pub fn charge(&self) -> Charge {
        Charge {
            _unit: Arc::new(Unit {
                _quota: self.0.clone(),
            }),
        }
    }
}

#[derive(Default)]
pub(super) struct Account {
    pub bindings: Quota,
    pub starts: Quota,
    pub usage: GroupUsage,
}

impl Account {
    pub fn is_idle(&self) -> bool {
        self.bindings.used() == 0 && self.starts.used() == 0 && self.usage.is_empty()
    }
}

/// Accounts by package. They outlive updates, and the package's processes.
#[derive(Default)]
pub(super) struct Accounts {
    pub by_name: FxHashMap<Arc<str>, Account>,
    sweep_at: usize,
}

impl Accounts {
    pub fn of(&mut self, name: &Arc<str>) -> &mut Account {
        // Other hosts choose their packages' names, so idle accounts must not pile up.
        if self.by_name.len() > self.sweep_at {
            self.by_name.retain(|_, account| !account.is_idle());
            self.sweep_at = 64 + 2 * self.by_name.len();
        }
        self.by_name.entry(name.clone()).or_default()
    }
}
