//! Launching a service again after its process died.

use std::time::Duration;

use super::Manager;
use super::timers::Timer;
use crate::ids::ServiceId;
use crate::ordered_set::OrderedSet;
use crate::records::{ProcessKey, ServiceStage};
use crate::{Binder, Cause, Report};

/// Prevents a busy loop when the host is at capacity and `restart.delay` is zero.
const MIN_CAPACITY_RETRY_DELAY: Duration = Duration::from_millis(100);

impl<B: Binder> Manager<B> {
    /// `early` tells whether the service died soon after its creation.
    pub(super) fn schedule_restart(&mut self, service: ServiceId, early: bool) {
        let delay = self.next_backoff(service, early);
        self.restart_after(service, delay);
    }

    fn next_backoff(&mut self, service: ServiceId, early: bool) -> Duration {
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
        self.set_stage(service, ServiceStage::Restarting(timer));
        self.report(Report::RestartScheduled {
            service: self.services[service].info.clone(),
            delay,
        });
    }

    /// Launches a needed service that has no process. If the host is at capacity, retries later.
    pub(super) fn relaunch(&mut self, service: ServiceId) {
        self.rescore();
        let record = &self.services[service];
        let (key, account) = (record.process_key.clone(), record.account.clone());
        let ensured =
            self.ensure_process_capacity(&key, &account, self.expected_score(service), None);
        // Freeing capacity may have killed the service's last client.
        let Some(record) = self.services.get(service) else {
            return;
        };
        if !record.is_needed() {
            self.bring_down(service, Cause::Stopped, false);
        } else if ensured.is_ok() {
            self.launch_service(service);
        } else {
            let delay = self
                .next_backoff(service, true)
                .max(MIN_CAPACITY_RETRY_DELAY);
            self.restart_after(service, delay);
        }
    }

    pub(super) fn restarts_for(&self, process: &ProcessKey) -> Vec<ServiceId> {
        self.pending_restarts
            .get(process)
            .map(OrderedSet::ordered)
            .unwrap_or_default()
    }
}
