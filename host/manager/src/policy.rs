//! The operator's settings.

use std::time::Duration;

use crate::ComponentName;

/// The permission to name another user, and to run a `single-user` service once for all users.
pub const CROSS_USER: &str = "bindery.permission.CROSS_USER";
/// The permission to bind with `treat-like-activity`.
pub const MANAGE_ACTIVITIES: &str = "bindery.permission.MANAGE_ACTIVITIES";

/// The operator's settings for the whole host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// The users that exist.
    pub users: Vec<u32>,
    /// The intent firewall.
    pub deny: Vec<DenyRule>,
    /// `limits.total-memory`: bytes, over all processes.
    pub total_memory: u64,
    /// `limits.processes`: how many may run.
    pub processes: usize,
    /// `limits.cached-processes`: how many idle processes may be kept.
    pub cached_processes: usize,
    /// `limits.intent`: the largest [`Intent::size`](crate::Intent::size).
    pub intent_size: usize,
    /// The limits of other hosts' processes, which have no [`PackageSpec`](crate::PackageSpec).
    pub remote_limits: PackageLimits,
    /// `timeouts.foreground`: the time for a callback that someone is waiting for.
    pub foreground: Duration,
    /// `timeouts.background`: the time for any other callback.
    pub background: Duration,
    /// How dead services are restarted.
    pub restart: RestartPolicy,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            users: vec![0],
            deny: Vec::new(),
            total_memory: 8 << 30,
            processes: 6000,
            cached_processes: 32,
            intent_size: 64 << 10,
            remote_limits: PackageLimits::default(),
            foreground: Duration::from_secs(20),
            background: Duration::from_secs(200),
            restart: RestartPolicy::default(),
        }
    }
}

/// How much of the host's bookkeeping one package may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PackageLimits {
    /// `limits.connections`: open connections, for each process.
    pub connections: usize,
    /// `limits.timers`: timers set, for each process.
    pub timers: usize,
    /// `limits.bindings`: bindings that the package created. Each counts until its service has
    /// stopped and has run its last callback for that binding.
    pub bindings: usize,
    /// `limits.pending-starts`: starts not yet answered, or kept for redelivery.
    pub pending_starts: usize,
}

impl Default for PackageLimits {
    fn default() -> Self {
        Self {
            connections: 3000,
            timers: 10_000,
            bindings: 10_000,
            pending_starts: 1000,
        }
    }
}

impl PackageLimits {
    pub(crate) const NONE: Self = Self {
        connections: usize::MAX,
        timers: usize::MAX,
        bindings: usize::MAX,
        pending_starts: usize::MAX,
    };
}

/// The `[restart]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RestartPolicy {
    /// The delay before the first restart.
    pub delay: Duration,
    /// The factor by which each early death multiplies the delay.
    pub factor: u32,
    /// The maximum delay, which is also how long a bar lasts.
    pub max_delay: Duration,
    /// A death is early if the service had been running for less than this.
    pub reset_after: Duration,
    /// How many consecutive early crashes lead to a bar.
    pub crash_limit: u32,
}

impl Default for RestartPolicy {
    fn default() -> Self {
        Self {
            delay: Duration::from_secs(1),
            factor: 4,
            max_delay: Duration::from_secs(300),
            reset_after: Duration::from_secs(60),
            crash_limit: 5,
        }
    }
}

/// One `[[deny]]` rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DenyRule {
    /// A package's name, or `*`.
    pub caller: String,
    /// `PACKAGE/NAME` or `PACKAGE`. Either part may be `*`.
    pub service: String,
}

impl DenyRule {
    pub(crate) fn matches(&self, caller: &str, service: &ComponentName) -> bool {
        let covers = |pattern: &str, name: &str| pattern == "*" || pattern == name;
        let (package, name) = self.service.split_once('/').unwrap_or((&self.service, "*"));
        covers(&self.caller, caller)
            && covers(package, &service.package_name)
            && covers(name, &service.name)
    }
}
