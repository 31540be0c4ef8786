//! Orderly shutdown: activities stop first, then each service before the services that it uses.

use std::collections::HashSet;
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::{Manager, in_order};
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::records::{ActivityStage, ContextKind, Role, ServiceKey, ServiceStage, Target};
use crate::{ActivityOutcome, Binder, Cause, ContextId, ProcessId};

#[derive(Default)]
pub(super) struct Shutdown {
    /// No service is brought down while this is set.
    services_wait: bool,
    /// The services that have stopped since the last activity ended, or `None` until then. They
    /// cannot be launched again, so no guest can delay the shutdown for ever.
    stopped: Option<HashSet<ServiceKey>>,
    backlog: Option<Backlog>,
    /// The services still to stop, as a stack: the last is stopped first.
    order: Vec<ServiceId>,
}

/// The lifecycle callbacks that were pending when it became time to stop services. They may still
/// bind, so the stop order is computed only after they have returned.
struct Backlog {
    last_ticket: u64,
    left: usize,
}

impl Shutdown {
    pub fn callback_ended(&mut self, ticket: u64) {
        if let Some(backlog) = self
            .backlog
            .as_mut()
            .filter(|backlog| ticket <= backlog.last_ticket)
        {
            backlog.left -= 1;
        }
    }

    pub fn service_stopped(&mut self, service: ServiceKey) {
        if let Some(stopped) = self
            .stopped
            .as_mut()
            .filter(|_| service.private_to.is_none())
        {
            stopped.insert(service);
        }
    }
}

/// A node of the dependency graph: a service, or the application contexts of a process.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Service(ServiceId),
    Application(ProcessId),
}

impl<B: Binder> Manager<B> {
    /// Begins to shut down. Go on carrying out actions until [`is_quiet`](Self::is_quiet).
    ///
    /// Activities are destroyed, and commands and attached activities killed. Then services are brought down one at a time,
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
                .filter(|(_, it)| matches!(it.stage, ServiceStage::Restarting(_)));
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
                // These may be waiting for input, with no deadline.
                if let Role::Command | Role::Attached = this.processes[record.process].role {
                    this.kill_process(record.process, Cause::Stopped, "the host is shutting down");
                } else if let ActivityStage::AwaitingProcess { .. } = record.stage {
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

    /// Refuses the operator's requests during a shutdown. Guests may still bind and start services.
    pub(super) fn check_accepts_requests(&self, context: ContextId) -> Result<()> {
        if self.shutdown.is_some() && self.operator_contexts.values().any(|it| *it == context) {
            refuse!(Unavailable, "the host is shutting down, or has shut down");
        }
        Ok(())
    }

    /// Whether any activity or command has yet to end.
    pub fn has_activities(&self) -> bool {
        !self.activities.is_empty()
    }

    /// Whether no activity is left, no service is running or about to run, and no lifecycle
    /// callback is pending.
    pub fn is_quiet(&self) -> bool {
        self.activities.is_empty()
            && self.totals.live_services + self.totals.lifecycle_callbacks == 0
    }

    pub(super) fn check_launch_allowed(&self, service: &ServiceKey) -> Result<()> {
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

    /// Brings the next service down if it is time to. Returns whether anything changed.
    pub(super) fn advance_shutdown(&mut self) -> bool {
        let Some(shutdown) = self
            .shutdown
            .as_mut()
            .filter(|it| !it.services_wait && self.activities.is_empty())
        else {
            return false;
        };
        shutdown.stopped.get_or_insert_default();
        if self.totals.services_awaiting_process > 0 || self.totals.live_services == 0 {
            return false;
        }
        let (last_ticket, left) = (self.last.ticket, self.totals.lifecycle_callbacks);
        let backlog = shutdown
            .backlog
            .get_or_insert(Backlog { last_ticket, left });
        if backlog.left > 0 || self.totals.destroys > 0 {
            return false;
        }
        match shutdown.order.pop() {
            Some(service) => self.bring_down(service, Cause::Stopped, true),
            None => {
                let order = self.dependency_order();
                self.shutdown.get_or_insert_default().order = order;
            }
        }
        true
    }

    /// Lists services in depth-first post-order, so each comes after those that it uses, except
    /// within a cycle.
    fn dependency_order(&self) -> Vec<ServiceId> {
        let live = self
            .services
            .iter()
            .filter(|(_, record)| record.stage != ServiceStage::Idle);
        let roots = in_order(live.map(|(id, record)| (record.serial, id)));
        let mut stack: Vec<_> = roots
            .into_iter()
            .rev()
            .map(|id| (Node::Service(id), false))
            .collect();
        let (mut seen, mut order) = (FxHashSet::default(), Vec::new());
        while let Some((node, is_finished)) = stack.pop() {
            if let (Node::Service(service), true) = (node, is_finished) {
                order.push(service);
            } else if seen.insert(node) {
                stack.push((node, true));
                stack.extend(
                    self.dependencies_of(node)
                        .into_iter()
                        .map(|used| (used, false)),
                );
            }
        }
        order
    }

    fn dependencies_of(&self, node: Node) -> Vec<Node> {
        let services_of = |context: ContextId| {
            let connections = self.contexts[context].connections.ordered().into_iter();
            connections.filter_map(|connection| match self.connections[connection].target {
                Target::Local { service, .. }
                    if self.services[service].stage != ServiceStage::Idle =>
                {
                    Some(service)
                }
                _ => None,
            })
        };
        match node {
            Node::Service(service) => match self.services[service].stage {
                ServiceStage::Running {
                    process, context, ..
                } => services_of(context)
                    .map(Node::Service)
                    .chain([Node::Application(process)])
                    .collect(),
                _ => Vec::new(),
            },
            Node::Application(process) => {
                let contexts = self.processes[process].contexts.ordered().into_iter();
                let contexts =
                    contexts.filter(|&id| self.contexts[id].kind == ContextKind::Application);
                let workers = self.processes[process].pool.workers.ordered();
                (contexts.flat_map(services_of).map(Node::Service))
                    .chain(workers.into_iter().map(Node::Application))
                    .collect()
            }
        }
    }
}
