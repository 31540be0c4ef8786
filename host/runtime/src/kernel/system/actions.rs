//! Carries out the manager's actions, in order and under its lock. None of them waits.

use std::sync::Arc;

use bindery_manager::{Action, ProcessId, ProcessKind, Report};

use super::{Records, System, reports};
use crate::kernel::call::NodeRef;
use crate::kernel::process::{Job, Process};
use crate::model::Identity;

impl System {
    pub(super) fn carry_out(self: &Arc<Self>, records: &mut Records) {
        while let Some(action) = records.manager.poll_action() {
            tracing::trace!(?action, "the manager has decided");
            if !records.closed {
                self.perform(records, action);
            }
        }
        self.set_alarm(records);
    }

    fn perform(self: &Arc<Self>, records: &mut Records, action: Action<NodeRef>) {
        match action {
            Action::StartProcess {
                process,
                identity,
                component,
                kind,
            } => self.start_process(records, process, identity, component, kind),
            Action::WorkerUnused(worker) => {
                if let Some(worker) = records.processes.get(&worker) {
                    worker.stop_if_unused();
                }
            }
            Action::Kill {
                process,
                cause,
                reason,
            } => {
                if let Some(process) = records.processes.get(&process) {
                    process.kill(cause, reason);
                }
            }
            Action::CallbackReady { process, ticket } => {
                if let Some(process) = records.processes.get(&process) {
                    process.submit(Job::Callbacks { up_to: ticket });
                }
            }
            Action::Connection { connection, event } => {
                records.deliver_connection_event(connection, event)
            }
            Action::RemoteUnbound(connection) => {
                if let Some(remote) = self.remote_hosts() {
                    remote.unbound(connection);
                }
            }
            Action::ActivityEnded { activity, outcome } => {
                // Its process may never have started.
                let manager = &records.manager;
                (records.terminals).retain(|process, _| manager.identity(*process).is_some());
                if let Some(waiter) = records.activities.remove(&activity) {
                    let _ = waiter.send(outcome);
                }
            }
            Action::Report(report) => {
                if let Report::RestartScheduled { service, .. } = &report
                    && let Some(package) = records.packages.get(&service.name.package_name)
                {
                    package.usage.add_restart();
                }
                reports::announce(self, report);
            }
        }
    }

    fn start_process(
        self: &Arc<Self>,
        records: &mut Records,
        id: ProcessId,
        identity: Arc<Identity>,
        component: usize,
        kind: ProcessKind,
    ) {
        tracing::debug!(process = ?identity.process, pid = identity.pid, "starting");
        // The manager starts only packages and pools that it has, and they are here too.
        let pool = match kind {
            ProcessKind::Worker { pool } => Some(records.processes[&pool].clone()),
            ProcessKind::Guest | ProcessKind::Pool { .. } => None,
        };
        let package = match &pool {
            Some(pool) => pool.package().clone(),
            None => records.packages[identity.package.as_str()].clone(),
        };
        let process = match kind {
            ProcessKind::Pool { workers, reuse } => {
                let pool = Process::new_pool(self, id, identity, package, workers, reuse);
                pool.start_without_store();
                pool
            }
            ProcessKind::Guest if package.is_system() => {
                let process = Process::new_system(self, id, identity, package);
                process.start_without_store();
                process
            }
            ProcessKind::Guest | ProcessKind::Worker { .. } => {
                let guest = Process::guest(self, id, identity, package, pool);
                guest.pool.as_ref().inspect(|it| it.add_worker(&guest));
                guest.start(component, records.terminals.remove(&id));
                guest
            }
        };
        records.processes.insert(id, process);
    }

    /// Schedules the manager's next timeout. Waking too early does no harm, so the alarm is moved
    /// only when it must be earlier.
    fn set_alarm(self: &Arc<Self>, records: &mut Records) {
        let next = records.manager.next_deadline();
        if matches!((&records.alarm, next), (Some((set, _)), Some(next)) if *set <= next) {
            return;
        }
        if let Some((_, alarm)) = records.alarm.take() {
            alarm.abort();
        }
        // A guest may ask for a timer so far off that it never comes.
        let Some((next, at)) = next.and_then(|next| Some((next, self.started.checked_add(next)?)))
        else {
            return;
        };
        let system = self.clone();
        let alarm = self.runtime.spawn(async move {
            tokio::time::sleep_until(at).await;
            system.with_records(|records, now| {
                records.alarm.take_if(|(set, _)| *set == next);
                records.manager.handle_timeout(now);
            });
        });
        records.alarm = Some((next, alarm.abort_handle()));
    }
}
