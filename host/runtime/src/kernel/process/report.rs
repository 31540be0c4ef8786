//! Emits a process's events, and counts the calls that it is sent.

use super::{Kind, Process};
use crate::kernel::system::{Counts, PackageUsage, Traffic};
use crate::model::{Cause, Event, EventKind};

impl Process {
    pub fn event(&self, kind: EventKind) -> Event {
        self.system.event(Some(self.identity.clone()), kind)
    }

    pub fn emit(&self, kind: impl FnOnce() -> EventKind) {
        if self.system.observers().are_listening() {
            self.system.observers().send(self.event(kind()));
        }
    }

    /// Emits the start of a call, if calls are traced, and gives its number.
    #[inline]
    pub fn trace(&self, kind: impl FnOnce(u64) -> EventKind) -> Option<u64> {
        let call = self.system.observers().next_traced_call()?;
        self.emit(|| kind(call));
        Some(call)
    }

    pub fn count_call(&self, caller: &Process) {
        self.count(caller, |counts| counts.calls += 1);
    }

    pub fn count_error(&self, caller: &Process) {
        self.count(caller, |counts| counts.errors += 1);
    }

    pub fn count_refused_call(&self, caller: &Process) {
        self.count(caller, |counts| {
            counts.calls += 1;
            counts.errors += 1;
        });
    }

    pub fn count_drop(&self, sender: &Process) {
        self.count(sender, |counts| counts.dropped += 1);
    }

    fn count(&self, caller: &Process, add: impl FnOnce(&mut Counts)) {
        let mut state = self.lock();
        add(state.traffic.of(caller));
        // A dead process's counts have already moved to the history, so late ones go straight
        // there.
        if self.is_dead() {
            let late = std::mem::take(&mut state.traffic);
            drop(state);
            self.add_to_history(late);
        }
    }

    pub(super) fn add_to_history(&self, mut traffic: Traffic) {
        if let Some(usage) = self.usage() {
            usage.add_calls(traffic.take_new());
        }
        self.system.history().add_traffic(&self.identity, traffic);
    }

    /// Brings its package's totals up to date.
    pub fn update_usage(&self) {
        if let Some(usage) = self.usage() {
            let calls = self.lock().traffic.take_new();
            usage.add_calls(calls);
            self.charge_cpu_time();
        }
    }

    pub(super) fn count_death(&self, cause: Cause) {
        if let Some(usage) = self.usage() {
            self.charge_cpu_time();
            usage.add_death(cause);
        }
    }

    /// Adds the time that it has run since the last charge to its package's.
    pub(super) fn charge_cpu_time(&self) {
        let (time, weight) = self.meter.take_uncharged();
        self.package().usage.share.charge(time, weight);
    }

    fn usage(&self) -> Option<&PackageUsage> {
        match &self.kind {
            Kind::Guest(package) | Kind::Pool(package) | Kind::System(package) => {
                Some(&package.usage)
            }
            Kind::Operator | Kind::Remote(_) => None,
        }
    }
}
