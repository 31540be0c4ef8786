//! Everything that waits for a time, guests' timers included.

use super::bars::Culprit;
use super::queue::{Duty, Queued};
use super::{Manager, next};
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::records::ProcessKey;
use crate::{Binder, CallbackKind, Cause, ProcessId};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerKey {
    pub at: Duration,
    serial: u64,
}

pub(super) enum Timer {
    Restart(ServiceId),
    Neglect(ServiceId),
    Forgive(Box<(ProcessKey, Culprit)>),
    /// A process of an old version has had long enough to finish.
    Evict(ProcessId),
    Guest {
        process: ProcessId,
        component: usize,
        token: u64,
        foreground: bool,
    },
}

#[derive(Default)]
pub(super) struct Timers {
    pub pending: BTreeMap<TimerKey, Timer>,
    last_serial: u64,
}

impl Timers {
    pub fn set(&mut self, at: Duration, timer: Timer) -> TimerKey {
        let key = TimerKey {
            at,
            serial: next(&mut self.last_serial),
        };
        self.pending.insert(key, timer);
        key
    }

    pub fn cancel(&mut self, key: TimerKey) {
        self.pending.remove(&key);
    }
}

/// A guest's timer, until its callback begins.
#[derive(Clone, Copy)]
pub(crate) enum GuestTimer {
    Set(TimerKey),
    Queued { ticket: u64 },
}

impl GuestTimer {
    pub fn key(&self) -> Option<TimerKey> {
        match *self {
            Self::Set(key) => Some(key),
            Self::Queued { .. } => None,
        }
    }
}

impl<B: Binder> Manager<B> {
    /// When [`handle_timeout`](Self::handle_timeout) next has work.
    ///
    /// A guest chooses its own delays, so this may be too far away to add to an `Instant`.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.timers.pending.keys().next().map(|key| key.at)
    }

    /// Does all that is due by `now`.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.now = self.now.max(now);
        // Timers set meanwhile wait for the next call, so that this one always ends.
        let due = self
            .timers
            .pending
            .keys()
            .take_while(|key| key.at <= self.now);
        for key in due.copied().collect::<Vec<_>>() {
            if let Some(timer) = self.timers.pending.remove(&key) {
                self.request(now, |this| this.fire(timer));
            }
        }
    }

    /// Sets a component's timer, or moves it if `token` is set already.
    pub fn post_delayed(
        &mut self,
        process: ProcessId,
        component: usize,
        token: u64,
        delay: Duration,
        now: Duration,
    ) -> Result<()> {
        self.now = self.now.max(now);
        self.cancel_timer(process, component, token);
        let record = self.live_guest(process)?;
        let limit = record.package.limits.timers;
        if record.timers.len() >= limit {
            refuse!(
                LimitReached,
                "{} already has {limit} timers: cancel some, or raise `limits.timers`",
                record.identity.process_name.escape_debug()
            );
        }
        let foreground = record.standing.is_foreground();
        let timer = Timer::Guest {
            process,
            component,
            token,
            foreground,
        };
        let key = self.timers.set(self.now.saturating_add(delay), timer);
        self.processes[process]
            .timers
            .insert((component, token), GuestTimer::Set(key));
        Ok(())
    }

    /// Cancels a component's timer, even if its callback is queued already.
    pub fn cancel_timer(&mut self, process: ProcessId, component: usize, token: u64) {
        let record = self.processes.get_mut(process);
        match record.and_then(|record| record.timers.remove(&(component, token))) {
            Some(GuestTimer::Set(key)) => self.timers.cancel(key),
            Some(GuestTimer::Queued { ticket }) => self.cancel_callback(process, ticket),
            None => {}
        }
    }

    fn fire(&mut self, timer: Timer) {
        match timer {
            Timer::Restart(service) => self.relaunch(service),
            Timer::Neglect(service) => self.review_attention(service),
            Timer::Forgive(row) => self.forgive_crashes(&row.0, |culprit, _| *culprit == row.1),
            Timer::Evict(process) => {
                let reason = "its package was updated, and it outlasted `timeouts.background`";
                self.kill_process(process, Cause::Updated, reason);
            }
            Timer::Guest {
                process,
                component,
                token,
                foreground,
            } => {
                let time = self.time_allowed(&self.processes[process].package, foreground);
                let kind = CallbackKind::Timer { token };
                let ticket = self.enqueue(
                    process,
                    Queued::new(component, Some(time), kind, Duty::None),
                );
                self.processes[process]
                    .timers
                    .insert((component, token), GuestTimer::Queued { ticket });
            }
        }
    }
}
