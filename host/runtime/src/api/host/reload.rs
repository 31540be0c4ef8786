//! Changing the config of a host that is running.

use std::sync::Arc;

use super::examine::Packages;
use crate::api::info::package_infos;
use crate::api::{Config, Host};
use crate::kernel::process::Process;
use crate::model::{Error, EventKind, PackageInfo, Problems, Result};

impl Host {
    /// Takes a new config, and gives the packages that this restarts.
    ///
    /// A package restarts, as in an update but on the code that it has, if its grants, limits or
    /// timeouts differ, or if a new `[[deny]]` rule covers its services. Nothing changes if a
    /// loaded package could not load under the config, or if it changes `users`, `timeouts.lease`,
    /// or the limits `stack`, `processes` or `total-memory`.
    pub async fn reload(&self, config: Config) -> Result<Vec<PackageInfo>> {
        let _guard = self.lock_packages().await;
        self.check_running()?;
        let (system, old, new) = (self.system(), self.system().config(), config.0);
        let mut problems = old.changes_that_need_a_new_host(&new);
        let mut restarted = Packages::new();
        for package in self.known_with([]).values() {
            if old.needs_restart(
                &new,
                &package.name,
                &package.on_disk.manifest.uses_permissions,
            ) {
                let (package, refusals) = self.shared.loader.reconfigure(package, &new);
                restarted.push(Arc::new(package));
                problems.extend(refusals);
            }
        }
        Problems::check(problems)?;

        let changes_operator = (old.limits, old.timeouts) != (new.limits, new.timeouts);
        system.with_records(|records, now| system.set_config(records, new, now));
        if changes_operator {
            for (user, operator) in self.shared.operators.lock().iter_mut() {
                *operator = Process::operator(system, operator.id, *user);
            }
        }
        let known = self.known_with(&restarted);
        for package in &restarted {
            self.note_warnings(package, &restarted, &known, Vec::new());
        }
        let installed = system.with_records(|records, now| {
            self.announce(EventKind::Reloaded {
                restarted: restarted.iter().map(|it| it.name.to_string()).collect(),
            });
            for package in &restarted {
                records.manager.install((*package.spec).clone(), now)?;
                (records.packages).insert(package.name.clone(), package.clone());
            }
            for package in &restarted {
                self.finish_loading(package, &mut records.manager, now);
            }
            Ok(())
        });
        installed.map_err(Error::refused)?;
        self.tell_other_hosts();
        Ok(package_infos(&restarted))
    }

    /// The same host, whose operator has the limits of the latest config.
    pub(in crate::api) fn with_latest_limits(&self) -> Self {
        let mut host = self.clone();
        if let Some(latest) = (self.shared.operators.lock()).get(&self.operator.identity.user) {
            host.operator = latest.clone();
        }
        host
    }
}
