//! What a change of config means for a host that is running.

use std::net::SocketAddr;

use bindery_manager::DenyRule;

use super::{HostConfig, Limits, PackageConfig, Timeouts};
use crate::model::Problem;

impl HostConfig {
    /// One problem for each setting that `new` changes, and that only a new host can.
    pub fn changes_that_need_a_new_host(&self, new: &Self) -> Vec<Problem> {
        let (limits, new_limits) = (&self.limits, &new.limits);
        let settings = [
            ("users", self.users != new.users),
            ("limits.stack", limits.stack != new_limits.stack),
            ("limits.processes", limits.processes != new_limits.processes),
            (
                "limits.total-memory",
                limits.total_memory != new_limits.total_memory,
            ),
            ("timeouts.lease", self.timeouts.lease != new.timeouts.lease),
            ("listen.address", !addresses(self).eq(addresses(new))),
            ("metrics.address", self.metrics != new.metrics),
        ];
        let changed = settings.into_iter().filter(|(_, changed)| *changed);
        let problem = |(key, _)| {
            Problem::new(format!("`{key}` cannot change while the host runs"))
                .with_help("undo that change to reload the rest, or restart the host")
        };
        changed.map(problem).collect()
    }

    /// Whether a package must restart to obey `new`. `requested` are the permissions in its manifest.
    pub fn needs_restart(&self, new: &Self, package: &str, requested: &[String]) -> bool {
        let (before, after) = (self.package(package), new.package(package));
        let differs = |it| before.permissions.contains(it) != after.permissions.contains(it);
        // A restart is what takes its binders away from the clients that are now denied.
        let is_new_rule = |rule: &&DenyRule| !self.deny.contains(rule);
        let covers = |rule: &DenyRule| matches!(rule.service.split('/').next(), Some(it) if it == package || it == "*");
        requested.iter().any(differs)
            || before.grants != after.grants
            || before.for_processes() != after.for_processes()
            || new.deny.iter().filter(is_new_rule).any(covers)
    }
}

fn addresses(config: &HostConfig) -> impl Iterator<Item = SocketAddr> {
    config.listeners.iter().map(|it| it.address)
}

impl PackageConfig {
    /// Its limits and timeouts, without those that are for the whole host.
    fn for_processes(&self) -> (Limits, Timeouts) {
        let limits = Limits {
            cached_processes: 0,
            intent: 0,
            http_connections: 0,
            ..self.limits
        };
        let timeouts = Timeouts {
            shutdown: Default::default(),
            http_connection: Default::default(),
            ..self.timeouts
        };
        (limits, timeouts)
    }
}
