//! Installing, updating, force-stopping and uninstalling packages.

use std::sync::Arc;
use std::time::Duration;

use super::Manager;
use super::capacity::Resource;
use super::resolve::Resolved;
use super::timers::Timer;
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::ordered_set::OrderedSet;
use crate::records::{Declaration, ProcessRecord, ProcessStage, Role, ServiceStage};
use crate::{ActivityOutcome, Binder, Cause, PackageSpec, ProcessId};

/// An update whose old processes are still finishing.
///
/// New processes are held back meanwhile, so that two versions never use `/data` at once. Workers
/// are the exception.
#[derive(Default)]
pub(super) struct Update {
    pub old_processes: usize,
    pub held: OrderedSet<ProcessId>,
}

impl<B> ProcessRecord<B> {
    /// A pool does not. Its last calls may need the package's other services, which are being
    /// replaced too, and a slow one would keep every new client waiting.
    pub(super) fn holds_up_update(&self) -> bool {
        self.superseded.is_some() && self.role != Role::Pool
    }
}

impl<B: Binder> Manager<B> {
    /// Adds a package, or updates the one with its name.
    ///
    /// In an update, the old processes get their last callbacks and are killed. Only then do new
    /// ones start, and clients reconnect. The caller must validate the names in `package`.
    pub fn install(&mut self, package: PackageSpec, now: Duration) -> Result<()> {
        if self.shutdown.is_some() {
            refuse!(
                Unavailable,
                "{} cannot be installed: the host is shutting down",
                package.name
            );
        }
        let package = Arc::new(package);
        if self
            .packages
            .insert(package.name.clone(), package.clone())
            .is_some()
        {
            self.request(now, |this| this.update(&package));
        }
        Ok(())
    }

    /// Kills a package's processes, brings its services down, and forgets it.
    pub fn uninstall(&mut self, package: &str, now: Duration) -> Result<()> {
        let name = self.package(package)?.name.clone();
        self.packages.remove(package);
        self.request(now, |this| {
            this.stop_package(package, Cause::Uninstalled, "its package was uninstalled");
            this.clear_package_crashes(&name);
        });
        Ok(())
    }

    /// Kills a package's processes and brings its services down, with no restart.
    pub fn force_stop(&mut self, package: &str, now: Duration) -> Result<()> {
        self.package(package)?;
        self.request(now, |this| {
            this.stop_package(package, Cause::Killed, "its package was force-stopped")
        });
        Ok(())
    }

    fn stop_package(&mut self, package: &str, cause: Cause, reason: &str) {
        // Remove every process first, so that none gets a callback about another's death.
        let processes = self.processes_of(package).into_iter();
        let dead: Vec<_> = processes
            .filter_map(|id| self.remove_process(id, cause, Some(reason)))
            .collect();
        for service in self.services_of(package) {
            self.bring_down(service, cause, false);
        }
        for dead in dead {
            self.clean_up_after(dead, None);
        }
    }

    fn update(&mut self, package: &Arc<PackageSpec>) {
        self.clear_package_crashes(&package.name);
        let mut unready = Vec::new();
        for process in self.processes_of(&package.name) {
            let record = &self.processes[process];
            if let Role::Worker { .. } = record.role {
                // It ends with its pool, once that has answered the calls that it has.
                self.set_usage(process, Resource::Processes, 0);
            } else if record.stage != ProcessStage::Up
                || matches!(record.role, Role::Command | Role::Attached)
            {
                unready.push(process);
            } else if record.superseded.is_none() {
                self.supersede(process);
            }
        }
        let mut services = self.services_of(&package.name);
        services.retain(|&service| self.move_to_new_version(service, package));
        for process in unready {
            self.kill_process(process, Cause::Updated, "its package was updated");
        }
        for service in services {
            match self.services.get(service).map(|record| record.is_needed()) {
                Some(true) => self.relaunch(service),
                Some(false) => self.bring_down(service, Cause::Updated, true),
                None => {}
            }
        }
    }

    fn supersede(&mut self, process: ProcessId) {
        // Give its capacity to its replacement, so that `limits.processes` never fails an update.
        self.set_usage(process, Resource::Processes, 0);
        self.retire(process, Cause::Updated);
        let time = self.time_allowed(&self.processes[process].package, false);
        let record = &mut self.processes[process];
        let deadline = self.now.saturating_add(time);
        record.superseded = Some(self.timers.set(deadline, Timer::Evict(process)));
        self.shared_processes.remove(&record.key);
        if record.holds_up_update() {
            let update = self.updates.entry(record.key.package.clone());
            update.or_default().old_processes += 1;
        }
        for activity in record.activities.ordered() {
            self.finish_activity(activity, ActivityOutcome::Died(Cause::Updated));
        }
    }

    /// Returns whether the service is left detached, so the caller must relaunch it or bring it
    /// down.
    fn move_to_new_version(&mut self, service: ServiceId, package: &Arc<PackageSpec>) -> bool {
        let record = &self.services[service];
        let (old, key, was_live) = (
            &record.declaration,
            record.key.clone(),
            record.stage != ServiceStage::Idle,
        );
        let index = package.service_index(&key.name.name);
        let new = index
            .map(|index| Declaration {
                package: package.clone(),
                index,
            })
            .filter(|new| {
                new.is_single_user() == old.is_single_user()
                    && new.spec().runs_externally() == old.spec().runs_externally()
                    && (new.spec().isolated || key.instance.is_none())
            });
        let Some(new) = new else {
            self.bring_down(service, Cause::Updated, true);
            return false;
        };
        if was_live {
            self.cancel_queued_starts(service);
            self.end_instance(service, Cause::Updated, true);
            self.carry_over_starts(service);
        }
        for connection in self.connections_of_service(service) {
            let client = self.caller(self.connections[connection].context);
            if client
                .and_then(|client| self.check_access(&client, &new))
                .is_err()
            {
                self.kill_connection(connection, Cause::Barred, true);
            }
        }
        let record = &mut self.services[service];
        if !new.spec().isolated {
            record.account = package.name.clone();
        }
        let resolved = Resolved::new(key, new);
        record.info = resolved.info();
        record.declaration = resolved.declaration;
        record.process_key = resolved.process_key;
        record.backoff = None;
        self.bring_down_if_unneeded(service, Cause::Updated, true);
        was_live
    }

    pub(super) fn old_process_gone(&mut self, package: &Arc<str>) {
        let Some(update) = self.updates.get_mut(package) else {
            return;
        };
        update.old_processes -= 1;
        if update.old_processes > 0 {
            return;
        }
        let held = update.held.ordered();
        self.updates.remove(package);
        for process in held {
            let record = &self.processes[process];
            if record.services.is_empty() && record.activities.is_empty() {
                self.kill_process(process, Cause::Stopped, "nothing waits for it");
            } else {
                self.ask_for_process(process);
            }
        }
    }

    fn processes_of(&self, package: &str) -> Vec<ProcessId> {
        let own = self
            .processes
            .iter()
            .filter(|(_, it)| it.role.runs_here() && *it.key.package == *package);
        super::in_order(own.map(|(id, record)| (record.identity.pid, id)))
    }

    fn services_of(&self, package: &str) -> Vec<ServiceId> {
        let own = self
            .services
            .iter()
            .filter(|(_, it)| *it.key.name.package_name == *package);
        super::in_order(own.map(|(id, record)| (record.serial, id)))
    }
}
