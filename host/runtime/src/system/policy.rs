//! The operator's settings, as the manager takes them.

use bindery_manager::{DenyRule, PackageLimits, Policy, RestartPolicy};

use crate::Config;
use crate::config::{Deny, Limits, Restart};

impl Config {
    pub(crate) fn largest_message(&self) -> usize {
        self.packages
            .values()
            .map(|it| it.limits.message)
            .fold(self.limits.message, usize::max)
    }
    pub(super) fn policy(&self) -> Policy {
        let Restart {
            delay,
            factor,
            max_delay,
            reset_after,
            crash_limit,
        } = self.restart;
        Policy {
            users: self.users.clone(),
            deny: self.deny.iter().map(deny_rule).collect(),
            total_memory: self.limits.total_memory as u64,
            processes: self.limits.processes,
            cached_processes: self.limits.cached_processes,
            intent_size: self.limits.intent,
            peer_limits: self.limits.for_manager(),
            foreground: self.timeouts.foreground,
            background: self.timeouts.background,
            restart: RestartPolicy {
                delay,
                factor,
                max_delay,
                reset_after,
                crash_limit,
            },
        }
    }
}

fn deny_rule(deny: &Deny) -> DenyRule {
    let or_any = |name: &Option<String>| name.clone().unwrap_or_else(|| "*".into());
    DenyRule {
        caller: or_any(&deny.caller),
        service: format!("{}/{}", or_any(&deny.package), or_any(&deny.service)),
    }
}

impl Limits {
    /// WASI and `bindery:os` keep working when `limits.message` is set very low.
    pub(crate) fn bytes_per_host_call(&self) -> usize {
        self.message.max(1 << 20)
    }
    pub(crate) fn for_manager(&self) -> PackageLimits {
        let Self {
            connections,
            timers,
            bindings,
            pending_starts,
            ..
        } = *self;
        PackageLimits {
            connections,
            timers,
            bindings,
            pending_starts,
        }
    }
}
