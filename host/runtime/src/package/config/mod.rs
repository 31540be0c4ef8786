//! The operator's settings: limits, times, and what each package is granted.

mod limits;
mod listen;
mod mentions;
mod parse;
mod redact;
mod reload;
mod secrets;
mod sections;
mod trust;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use bindery_manager::{DenyRule, Policy, RestartPolicy};
pub(crate) use limits::Limits;
use listen::Listen;
pub use listen::parse_address;
pub(crate) use mentions::{Mention, Mentioned};
pub(crate) use parse::Schema;
pub(crate) use redact::may_be_url;
pub(crate) use secrets::Secret;
pub(crate) use sections::{Grant, Grants, Section};
use trust::Trust;
pub use trust::TrustedKey;

#[derive(Debug, Clone)]
pub(crate) struct HostConfig {
    /// Never empty, and without repeats.
    pub(crate) users: Vec<u32>,
    pub(crate) limits: Limits,
    pub(crate) timeouts: Timeouts,
    pub(crate) restart: RestartPolicy,
    pub(crate) deny: Vec<DenyRule>,
    pub(crate) packages: BTreeMap<String, PackageConfig>,
    pub(crate) listeners: Vec<Listen>,
    pub(crate) metrics: Option<SocketAddr>,
    pub(crate) trust: Trust,
    pub(crate) mentions: Vec<Mention>,
}

/// Each is between a millisecond and a year, as are the times of restarts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Timeouts {
    pub call: Duration,
    pub foreground: Duration,
    pub background: Duration,
    pub process_start: Duration,
    pub shutdown: Duration,
    /// How long another host may be silent before it counts as dead.
    pub lease: Duration,
    /// How long a worker may go unused, and a listener stay bound with no request.
    pub idle: Duration,
    /// How long an HTTP connection may stay open with no request in a handler or its queue.
    pub http_connection: Duration,
}

/// The settings in force for one package.
#[derive(Debug, Clone, Default)]
pub(crate) struct PackageConfig {
    pub permissions: Vec<String>,
    /// What its capabilities have read from its table.
    pub grants: Grants,
    /// The host's limits, overridden by this package's own.
    pub limits: Limits,
    /// The host's timeouts, overridden by this package's own.
    pub timeouts: Timeouts,
}

impl HostConfig {
    pub(crate) fn package(&self, name: &str) -> PackageConfig {
        self.packages
            .get(name)
            .cloned()
            .unwrap_or_else(|| PackageConfig {
                limits: self.limits,
                timeouts: self.timeouts,
                ..PackageConfig::default()
            })
    }

    pub(crate) fn timeouts_of(&self, package: &str) -> Timeouts {
        let own = self.packages.get(package);
        own.map_or(self.timeouts, |settings| settings.timeouts)
    }

    pub(crate) fn largest_message(&self) -> usize {
        let own = self.packages.values().map(|it| it.limits.message);
        own.fold(self.limits.message, usize::max)
    }

    pub(crate) fn for_manager(&self) -> Policy {
        Policy {
            users: self.users.clone(),
            deny: self.deny.clone(),
            total_memory: self.limits.total_memory as u64,
            processes: self.limits.processes,
            cached_processes: self.limits.cached_processes,
            intent_size: self.limits.intent,
            remote_limits: self.limits.for_manager(),
            foreground: self.timeouts.foreground,
            background: self.timeouts.background,
            restart: self.restart,
        }
    }
}

impl Default for HostConfig {
    fn default() -> Self {
        Self {
            users: vec![0],
            limits: Limits::default(),
            timeouts: Timeouts::default(),
            restart: RestartPolicy::default(),
            deny: Vec::new(),
            packages: BTreeMap::new(),
            listeners: Vec::new(),
            metrics: None,
            trust: Trust::default(),
            mentions: Vec::new(),
        }
    }
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            call: Duration::from_secs(30),
            foreground: Duration::from_secs(20),
            background: Duration::from_secs(200),
            process_start: Duration::from_secs(10),
            shutdown: Duration::from_secs(10),
            lease: Duration::from_secs(5),
            idle: Duration::from_secs(30),
            http_connection: Duration::from_secs(60),
        }
    }
}
