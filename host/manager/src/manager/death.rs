//! Cleanup after a process ends.

use std::time::Duration;

use super::Manager;
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::records::{ProcessRecord, ProcessStage, Role, ServiceStage};
use crate::{Action, ActivityOutcome, Binder, Cause, Identity, ProcessId};

/// A process whose record has been removed, and whose services are detached.
pub(super) struct DeadProcess<B> {
    pub record: ProcessRecord<B>,
    pub cause: Cause,
    /// Each of its services, and whether it died early (within `restart.reset-after`).
    pub services: Vec<(ServiceId, bool)>,
}

impl<B: Binder> Manager<B> {
    /// Reports that a process has ended, or could not start.
    ///
    /// `blamed` is the caller whose call it was running, if any. [`Cause::NotResponding`] before
    /// [`process_started`](Self::process_started) means that it was not up in time.
    pub fn process_died(
        &mut self,
        process: ProcessId,
        cause: Cause,
        blamed: Option<&Identity>,
        now: Duration,
    ) {
        self.request(now, |this| {
            if let Some(dead) = this.remove_process(process, cause, None) {
                this.clean_up_after(dead, blamed);
            }
        });
    }

    /// Kills a process for the operator. Its services restart if they are needed.
    pub fn kill(&mut self, process: ProcessId, now: Duration) -> Result<()> {
        if self.live_process(process)?.role == Role::Operator {
            refuse!(Invalid, "the operator cannot be killed: shut the host down");
        }
        self.request(now, |this| {
            this.kill_process(process, Cause::Killed, "the operator killed it")
        });
        Ok(())
    }

    pub(super) fn kill_process(&mut self, process: ProcessId, cause: Cause, reason: &str) {
        if let Some(dead) = self.remove_process(process, cause, Some(reason)) {
            self.clean_up_after(dead, None);
        }
    }

    /// The first phase of a death: removes the process and withdraws the binders that it owned.
    pub(super) fn remove_process(
        &mut self,
        process: ProcessId,
        cause: Cause,
        kill_reason: Option<&str>,
    ) -> Option<DeadProcess<B>> {
        self.processes
            .get(process)
            .filter(|record| record.role != Role::Operator)?;
        self.release_resources(process);
        self.withdraw_boosts(process);
        let record = self.processes.remove(process)?;
        if let ProcessStage::Held { .. } = record.stage {
            if let Some(update) = self.updates.get_mut(&record.key.package) {
                update.held.remove(process);
            }
        } else if let Some(reason) = kill_reason {
            self.actions.push_back(Action::Kill {
                process,
                cause,
                reason: reason.to_owned(),
            });
        }
        self.leave_pool(process, &record);
        if self.shared_processes.get(&record.key) == Some(&process) {
            self.shared_processes.remove(&record.key);
        }
        for (ticket, purpose) in record.queue.purposes() {
            self.uncount_callback(process, ticket, purpose);
        }
        for timer in record
            .timers
            .values()
            .filter_map(|timer| timer.key())
            .chain(record.superseded)
            .chain(record.idle_check.map(|it| it.timer))
        {
            self.timers.cancel(timer);
        }
        for binding in record.hosted_binders.ordered() {
            self.withdraw_result(binding, cause);
        }
        let mut services = Vec::new();
        for service in record.services.ordered() {
            let early = match self.services[service].stage {
                ServiceStage::Running { since, .. } => {
                    self.now - since < self.policy.restart.reset_after
                }
                _ => true,
            };
            services.push((service, early));
            self.end_instance(service, cause, false);
            self.carry_over_starts(service);
        }
        Some(DeadProcess {
            record,
            cause,
            services,
        })
    }

    /// The second phase: unbinds its connections, and restarts or brings down its services.
    pub(super) fn clean_up_after(&mut self, dead: DeadProcess<B>, blamed: Option<&Identity>) {
        self.end_workers(&dead.record, dead.cause);
        for context in dead.record.contexts.ordered() {
            self.destroy_context(context);
        }
        self.count_crash(&dead, blamed);
        let never_came_up =
            dead.record.stage != ProcessStage::Up && dead.cause == Cause::NotResponding;
        for &(service, early) in &dead.services {
            let Some(record) = self.services.get(service) else {
                continue;
            };
            if record.is_needed() && !never_came_up && self.shutdown.is_none() {
                self.schedule_restart(service, early);
            } else {
                self.bring_down(service, dead.cause, false);
            }
        }
        for activity in dead.record.activities.ordered() {
            self.remove_activity(activity, ActivityOutcome::Died(dead.cause));
        }
        if dead.record.holds_up_update() {
            self.old_process_gone(&dead.record.key.package);
        }
    }
}
