//! Stopping everything in order: activities, then services, clients before what they use.

use super::{Manager, in_order};
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::records::{ActivityLife, ContextKind, Life, Role, ServiceKey, Target};
use crate::{ActivityOutcome, Binder, Cause, ContextId, ProcessId};
use rustc_hash::FxHashSet;
use std::collections::HashSet;
use std::time::Duration;

#[derive(Default)]
pub(super) struct Shutdown {
    /// No service is brought down while this is set.
    services_wait: bool,
    /// Set once the activities have gone. A service that stops after that stays stopped, so no
    /// guest can keep the host up.
    stopped: Option<HashSet<ServiceKey>>,
    backlog: Option<Backlog>,
    /// The last is stopped first.
    order: Vec<ServiceId>,
}

/// The lifecycle callbacks that were owed when the services' turn came. They may still bind, so
/// the order is worked out after them.
struct Backlog {
    last_ticket: u64,
    left: usize,
}

impl Shutdown {
    pub fn callback_over(&mut self, ticket: u64) {
        if let Some(backlog) = self
            .backlog
            .as_mut()
            .filter(|backlog| ticket <= backlog.last_ticket)
        {
            backlog.left -= 1;
        }
    }

    pub fn service_over(&mut self, service: ServiceKey) {
        if let Some(stopped) = self
            .stopped
            .as_mut()
            .filter(|_| service.private_to.is_none())
        {
            stopped.insert(service);
        }
    }
}

/// Something that uses services: a service, or the application contexts of its process.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum User {
    Service(ServiceId),
    Application(ProcessId),
}

impl<B: Binder> Manager<B> {
    /// Begins to shut down. Go on carrying out actions until [`is_quiet`](Self::is_quiet).
    ///
    /// Activities are destroyed and commands killed. Then services are brought down one at a time,
    /// each before those that it uses. Nothing restarts.
    pub fn shutdown(&mut self, now: Duration) {
        self.begin_shutdown(now, false);
    }

    /// Begins to shut down, but leaves services running until [`shutdown`](Self::shutdown).
    pub fn shut_down_activities(&mut self, now: Duration) {
        if self.shutdown.is_none() {
            self.begin_shutdown(now, true);
        }
    }

    fn begin_shutdown(&mut self, now: Duration, services_wait: bool) {
        self.request(now, |this| {
            this.shutdown.get_or_insert_default().services_wait = services_wait;
            let waiting = this
                .services
                .iter()
                .filter(|(_, it)| matches!(it.life, Life::Restarting(_)));
            for service in in_order(waiting.map(|(id, record)| (record.serial, id))) {
                this.bring_down(service, Cause::Stopped, true);
            }
            let outcome = ActivityOutcome::Died(Cause::Stopped);
            for activity in in_order(
                this.activities
                    .iter()
                    .map(|(id, record)| (record.serial, id)),
            ) {
                let record = &this.activities[activity];
                if this.processes[record.process].role == Role::Command {
                    this.kill_process(record.process, Cause::Stopped, "the host is shutting down");
                } else if let ActivityLife::AwaitingProcess { .. } = record.life {
                    this.remove_activity(activity, outcome);
                } else {
                    this.finish_activity(activity, outcome);
                }
            }
        });
    }

    /// Whether a shutdown has begun.
    pub fn is_shutting_down(&self) -> bool {
        self.shutdown.is_some()
    }

    /// Guests may still bind and start while they stop, but the operator gets no new work done.
    pub(super) fn check_takes_work_from(&self, context: ContextId) -> Result<()> {
        if self.shutdown.is_some() && self.operator_contexts.values().any(|it| *it == context) {
            refuse!(Unavailable, "the host is shutting down, or has shut down");
        }
        Ok(())
    }

    /// Whether any activity or command has yet to end.
    pub fn has_activities(&self) -> bool {
        !self.activities.is_empty()
    }

    /// Whether there is no activity, no service that runs or is on its way, and no lifecycle
    /// callback owed.
    pub fn is_quiet(&self) -> bool {
        self.activities.is_empty() && self.tally.live_services + self.tally.lifecycle_callbacks == 0
    }

    pub(super) fn check_open_for_launch(&self, service: &ServiceKey) -> Result<()> {
        let stopped = self
            .shutdown
            .as_ref()
            .and_then(|shutdown| shutdown.stopped.as_ref());
        if stopped.is_some_and(|stopped| service.private_to.is_some() || stopped.contains(service))
        {
            refuse!(
                Unavailable,
                "{} cannot be launched: the host is shutting down",
                service.name
            );
        }
        Ok(())
    }

    /// Brings the next service down if its turn has come, and tells whether anything changed.
    pub(super) fn advance_shutdown(&mut self) -> bool {
        let Some(shutdown) = self
            .shutdown
            .as_mut()
            .filter(|it| !it.services_wait && self.activities.is_empty())
        else {
            return false;
        };
        shutdown.stopped.get_or_insert_default();
        if self.tally.services_awaiting_process > 0 || self.tally.live_services == 0 {
            return false;
        }
        let (last_ticket, left) = (self.last.ticket, self.tally.lifecycle_callbacks);
        let backlog = shutdown
            .backlog
            .get_or_insert(Backlog { last_ticket, left });
        if backlog.left > 0 || self.tally.destroys > 0 {
            return false;
        }
        match shutdown.order.pop() {
            Some(service) => self.bring_down(service, Cause::Stopped, true),
            None => {
                let order = self.services_before_their_users();
                self.shutdown.get_or_insert_default().order = order;
            }
        }
        true
    }

    /// A depth-first walk that lists a service after all that it uses, rings aside.
    fn services_before_their_users(&self) -> Vec<ServiceId> {
        let live = self
            .services
            .iter()
            .filter(|(_, record)| record.life != Life::Idle);
        let roots = in_order(live.map(|(id, record)| (record.serial, id)));
        let mut stack: Vec<_> = roots
            .into_iter()
            .rev()
            .map(|id| (User::Service(id), false))
            .collect();
        let (mut seen, mut order) = (FxHashSet::default(), Vec::new());
        while let Some((user, is_finished)) = stack.pop() {
            if let (User::Service(service), true) = (user, is_finished) {
                order.push(service);
            } else if seen.insert(user) {
                stack.push((user, true));
                stack.extend(self.used_by(user).into_iter().map(|used| (used, false)));
            }
        }
        order
    }

    fn used_by(&self, user: User) -> Vec<User> {
        let services_of = |context: ContextId| {
            let connections = self.contexts[context].connections.ordered().into_iter();
            connections.filter_map(|connection| match self.connections[connection].target {
                Target::Local { service, .. } if self.services[service].life != Life::Idle => {
                    Some(service)
                }
                _ => None,
            })
        };
        match user {
            User::Service(service) => match self.services[service].life {
                Life::Running {
                    process, context, ..
                } => services_of(context)
                    .map(User::Service)
                    .chain([User::Application(process)])
                    .collect(),
                _ => Vec::new(),
            },
            User::Application(process) => {
                let contexts = self.processes[process].contexts.ordered().into_iter();
                let contexts =
                    contexts.filter(|&id| self.contexts[id].kind == ContextKind::Application);
                contexts.flat_map(services_of).map(User::Service).collect()
            }
        }
    }
}
