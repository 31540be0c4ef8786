//! Puts each death before its effects in the order of events.
//!
//! Others react to a death at once, but its event needs the backtrace, which exists only when the
//! guest has unwound. So a slot is reserved for the event, and later events wait behind it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::System;
use crate::kernel::process::Process;
use crate::model::{Event, EventKind, Identity};

/// A guest unwinds within a tick, unless it is inside a host function that blocks.
const MAX_DELAY: Duration = Duration::from_secs(1);
/// Past this many events, or bytes of output, the oldest wait no longer.
const MAX_HELD: usize = 4096;
const MAX_HELD_BYTES: usize = 4 << 20;

/// The events that wait, oldest first. If there are any, the first is a slot reserved for a death.
#[derive(Default)]
pub(super) struct HeldEvents {
    queue: VecDeque<Entry>,
    bytes: usize,
}

enum Entry {
    Death(Arc<Identity>, Duration),
    Event(Event),
}

impl HeldEvents {
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn reserve_slot(&mut self, process: Arc<Identity>, time: Duration) {
        self.queue.push_back(Entry::Death(process, time));
    }

    pub fn add(&mut self, mut event: Event) {
        self.bytes += size(&event);
        let own_death =
            self.queue
                .iter()
                .enumerate()
                .find_map(|(index, held)| match (held, &event.process) {
                    (Entry::Death(dead, time), Some(it)) if Arc::ptr_eq(dead, it) => {
                        Some((index, *time))
                    }
                    _ => None,
                });
        let Some((index, time)) = own_death else {
            return self.queue.push_back(Entry::Event(event));
        };
        event.time = time;
        if matches!(event.kind, EventKind::ProcessDied { .. }) {
            self.queue[index] = Entry::Event(event);
        } else {
            // The process's own last events, such as an unfinished line of output, go before its
            // death.
            self.queue.insert(index, Entry::Event(event));
        }
    }

    /// The next event that need not wait any longer.
    pub fn next_due(&mut self, now: Duration) -> Option<Event> {
        loop {
            let is_full = self.queue.len() > MAX_HELD || self.bytes > MAX_HELD_BYTES;
            let is_due = |held: &mut Entry| match held {
                Entry::Death(_, time) => is_full || now >= *time + MAX_DELAY,
                Entry::Event(_) => true,
            };
            if let Entry::Event(event) = self.queue.pop_front_if(is_due)? {
                self.bytes -= size(&event);
                return Some(event);
            }
        }
    }
}

fn size(event: &Event) -> usize {
    match &event.kind {
        EventKind::Output { bytes, .. } | EventKind::PartialOutput { bytes, .. } => bytes.len(),
        _ => 0,
    }
}

impl System {
    /// Reserves a slot for the death of `process`. If this returns true, call
    /// [`release_events_if_overdue`](Self::release_events_if_overdue) once no lock is held.
    pub fn hold_events_for(&self, process: &Process) -> bool {
        let holds = !self.simulated && self.observers.are_listening();
        if holds {
            let identity = process.identity.clone();
            self.observers
                .reserve_slot(identity, self.started.elapsed());
        }
        holds
    }

    pub fn release_events_if_overdue(self: &Arc<Self>) {
        let system = Arc::downgrade(self);
        self.spawn(async move {
            tokio::time::sleep(MAX_DELAY).await;
            if let Some(system) = system.upgrade() {
                system.observers.release(system.started.elapsed());
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn process() -> Arc<Identity> {
        Identity::operator(0).into()
    }

    fn note(process: Option<&Arc<Identity>>, message: &str) -> Event {
        Event {
            time: Duration::ZERO,
            process: process.cloned(),
            kind: EventKind::Warning {
                message: message.into(),
            },
        }
    }

    fn due(held: &mut HeldEvents, now: Duration) -> Vec<String> {
        let events = std::iter::from_fn(|| held.next_due(now));
        events.map(|event| event.kind.to_string()).collect()
    }

    #[test]
    fn a_death_comes_after_its_own_events_and_before_all_others() {
        let (mut held, dead) = (HeldEvents::default(), process());
        held.reserve_slot(dead.clone(), Duration::ZERO);
        held.add(note(None, "effect"));
        held.add(note(Some(&dead), "last words"));
        assert_eq!(due(&mut held, Duration::ZERO), ["last words"]);
        held.add(Event {
            kind: EventKind::ProcessDied {
                cause: crate::model::Cause::Killed,
                reason: "why".into(),
                backtrace: Vec::new(),
            },
            ..note(Some(&dead), "")
        });
        let rest = ["process died (killed): why", "effect"];
        assert_eq!(due(&mut held, Duration::ZERO), rest);
        assert!(held.is_empty());
    }

    #[test]
    fn a_guest_that_does_not_unwind_holds_events_neither_long_nor_without_bound() {
        let mut held = HeldEvents::default();
        held.reserve_slot(process(), Duration::ZERO);
        held.add(note(None, "effect"));
        assert!(due(&mut held, MAX_DELAY / 2).is_empty());
        assert_eq!(due(&mut held, MAX_DELAY), ["effect"]);

        held.reserve_slot(process(), Duration::ZERO);
        (0..MAX_HELD).for_each(|_| held.add(note(None, "effect")));
        assert_eq!(due(&mut held, Duration::ZERO).len(), MAX_HELD);
    }
}
