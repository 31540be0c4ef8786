//! Emits a process's events, and counts the calls that it is sent.

use super::Process;
use crate::model::{Event, EventKind};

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

    fn count(&self, caller: &Process, add: impl FnOnce(&mut crate::kernel::system::Counts)) {
        let mut state = self.lock();
        add(state.traffic.of(caller));
        // A dead process's counts have already moved to the history, so late ones go straight
        // there.
        if self.is_dead() {
            let late = std::mem::take(&mut state.traffic);
            drop(state);
            self.system.history().add_traffic(&self.identity, late);
        }
    }
}
