//! Launching a service again after its process died.

use super::Manager;
use super::timers::Timer;
use crate::ids::ServiceId;
use crate::records::{Life, ProcessKey};
use crate::roster::Roster;
use crate::{Binder, Cause, Report};
use std::time::Duration;

/// Keeps a host that is full, and whose `delay` is zero, from spinning.
const LEAST_WAIT_FOR_ROOM: Duration = Duration::from_millis(100);

impl<B: Binder> Manager<B> {
    /// `early` tells whether the service died soon after its creation.
    pub(super) fn schedule_restart(&mut self, service: ServiceId, early: bool) {
        let delay = self.next_wait(service, early);
        self.restart_after(service, delay);
    }

    fn next_wait(&mut self, service: ServiceId, early: bool) -> Duration {
        let policy = self.policy.restart;
        let backoff = &mut self.services[service].backoff;
        let grown = backoff
            .filter(|_| early)
            .map(|wait| wait.saturating_mul(policy.factor));
        *backoff.insert(grown.unwrap_or(policy.delay).min(policy.max_delay))
    }

    fn restart_after(&mut self, service: ServiceId, delay: Duration) {
        let timer = self
            .timers
            .set(self.now.saturating_add(delay), Timer::Restart(service));
        self.set_life(service, Life::Restarting(timer));
        self.report(Report::RestartScheduled {
            service: self.services[service].info.clone(),
            delay,
        });
    }

    /// Launches a service that is needed and has no process. With no room, it tries again later.
    pub(super) fn relaunch(&mut self, service: ServiceId) {
        self.rescore();
        let record = &self.services[service];
        let (key, account) = (record.process_key.clone(), record.account.clone());
        let room = self.make_room_for_process(&key, &account, self.score_deserved(service), None);
        // Making room may have killed its last client.
        let Some(record) = self.services.get(service) else {
            return;
        };
        if !record.is_needed() {
            self.bring_down(service, Cause::Stopped, false);
        } else if room.is_ok() {
            self.launch_service(service);
        } else {
            let delay = self.next_wait(service, true).max(LEAST_WAIT_FOR_ROOM);
            self.restart_after(service, delay);
        }
    }

    pub(super) fn restarts_for(&self, process: &ProcessKey) -> Vec<ServiceId> {
        self.pending_restarts
            .get(process)
            .map(Roster::ordered)
            .unwrap_or_default()
    }
}
