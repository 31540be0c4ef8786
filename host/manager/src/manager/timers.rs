//! The manager's timers, including those that guests set.

use std::collections::BTreeMap;
use std::time::Duration;

use super::bars::Culprit;
use super::queue::{Purpose, Queued};
use super::{Manager, next};
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::records::ProcessKey;
use crate::{Binder, CallbackKind, Cause, ProcessId};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerKey {
    pub at: Duration,
    serial: u64,
}

pub(super) enum Timer {
    Restart(ServiceId),
    ExpireBoost(ServiceId),
    ExpireCrashCount(Box<(ProcessKey, Culprit)>),
    /// Kills a process of an old version that has not finished in time.
    Evict(ProcessId),
    CheckIdle(ProcessId),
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

    /// Fires every timer that is due by `now`.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.now = self.now.max(now);
        // Timers set during this loop wait for the next call, so that the loop always ends.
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
                record.identity.process.escape_debug()
            );
        }
        let foreground = record.priority.is_foreground();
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
            Timer::ExpireBoost(service) => self.update_boost_expiry(service),
            Timer::ExpireCrashCount(entry) => {
                self.clear_crashes(&entry.0, |culprit, _| *culprit == entry.1)
            }
            Timer::CheckIdle(worker) => self.check_idle(worker),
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
                    Queued::new(component, Some(time), kind, Purpose::None),
                );
                self.processes[process]
                    .timers
                    .insert((component, token), GuestTimer::Queued { ticket });
            }
        }
    }
}
