//! What follows when a process ends.

use super::Manager;
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::records::{Life, ProcessRecord, Role, Stage};
use crate::{Action, ActivityOutcome, Binder, Cause, Identity, ProcessId};
use std::time::Duration;

/// A process that is out of the arena, and whose services are stranded.
pub(super) struct Dead<B> {
    pub record: ProcessRecord<B>,
    pub cause: Cause,
    /// Each of its services, and whether this was soon after its creation.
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

    /// The first half of a death: the process is gone, and so are the binders that it gave.
    pub(super) fn remove_process(
        &mut self,
        process: ProcessId,
        cause: Cause,
        kill_reason: Option<&str>,
    ) -> Option<Dead<B>> {
        self.processes
            .get(process)
            .filter(|record| record.role != Role::Operator)?;
        self.vacate(process);
        self.withdraw_lifts(process);
        let record = self.processes.remove(process)?;
        if let Stage::Held { .. } = record.stage {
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
        if self.shared_processes.get(&record.key) == Some(&process) {
            self.shared_processes.remove(&record.key);
        }
        for (ticket, duty) in record.queue.duties() {
            self.discharge(process, ticket, duty);
        }
        for timer in record
            .timers
            .values()
            .filter_map(|timer| timer.key())
            .chain(record.superseded)
        {
            self.timers.cancel(timer);
        }
        for binding in record.lent.ordered() {
            self.withdraw_offer(binding, cause);
        }
        let mut services = Vec::new();
        for service in record.services.ordered() {
            let early = match self.services[service].life {
                Life::Running { since, .. } => self.now - since < self.policy.restart.reset_after,
                _ => true,
            };
            services.push((service, early));
            self.end_instance(service, cause, false);
            self.carry_over_starts(service);
        }
        Some(Dead {
            record,
            cause,
            services,
        })
    }

    /// The second half: its connections are unbound, and its services restart or go down.
    pub(super) fn clean_up_after(&mut self, dead: Dead<B>, blamed: Option<&Identity>) {
        for context in dead.record.contexts.ordered() {
            self.destroy_context(context);
        }
        self.count_crash(&dead, blamed);
        let never_came_up = dead.record.stage != Stage::Up && dead.cause == Cause::NotResponding;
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
        if dead.record.superseded.is_some() {
            self.old_process_gone(&dead.record.key.package);
        }
    }
}
