//! Checks that the records agree with each other, both ways, and that each total is right.

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use super::super::queue::Purpose;
use super::super::timers::Timer;
use super::Object;
use crate::intent::BindingKey;
use crate::ordered_set::OrderedSet;
use crate::records::{
    BindPhase, BindResult, Boost, ContextKind, ProcessStage, Role, ServiceStage, Target,
};
use crate::{BindFlags, Manager};

#[track_caller]
fn assert_members<T: Copy + Ord + Hash + std::fmt::Debug>(
    set: &OrderedSet<T>,
    expected: impl Iterator<Item = T>,
) {
    let (mut members, mut expected) = (set.ordered(), expected.collect::<Vec<_>>());
    members.sort();
    expected.sort();
    assert_eq!(members, expected);
}

/// The ids of the records in an arena that pass a test.
macro_rules! ids {
    ($arena:expr, |$record:ident| $test:expr) => {
        $arena.iter().filter(|(_, $record)| $test).map(|(id, _)| id)
    };
}

impl Manager<Object> {
    pub(super) fn audit(&self) {
        self.audit_processes();
        self.audit_pools();
        self.audit_services();
        self.audit_bindings();
        self.audit_connections();
        self.audit_timers();
        self.audit_totals();
    }

    fn audit_processes(&self) {
        for (id, process) in &self.processes {
            let hosted = ids!(self.services, |it| it.stage.process() == Some(id));
            let started = hosted
                .clone()
                .filter(|&it| self.services[it].starts.started);
            assert_eq!(process.started_services, started.count());
            assert_members(&process.services, hosted);
            assert_members(
                &process.activities,
                ids!(self.activities, |it| it.process == id),
            );
            assert_members(
                &process.contexts,
                ids!(self.contexts, |it| it.process == id),
            );
            let hosted_binders = ids!(
                self.bindings,
                |it| matches!(it.result, BindResult::Binder(Object(owner, _)) if owner == id)
            );
            assert_members(&process.hosted_binders, hosted_binders);
            assert_eq!(
                process.connections,
                ids!(self.connections, |it| it.process == id).count()
            );
            assert!(process.connections <= process.package.limits.connections);
            assert_eq!(
                process.queue.lifecycle,
                process
                    .queue
                    .purposes()
                    .filter(|it| it.1.is_lifecycle())
                    .count()
            );
            assert!(
                process.retiring.is_none() || process.queue.lifecycle > 0,
                "a finished process lingers"
            );

            let is_listed = self.shared_processes.get(&process.key) == Some(&id);
            assert_eq!(
                is_listed,
                process.role == Role::Shared && process.superseded.is_none()
            );
            if let Role::Isolated | Role::Pool = process.role {
                assert_eq!(
                    process.services.ordered().len(),
                    usize::from(process.retiring.is_none())
                );
            }
            if let ProcessStage::Held { .. } = process.stage {
                assert!(
                    self.updates[&process.key.package]
                        .held
                        .ordered()
                        .contains(&id)
                );
            }
            let is_worker = |it| self.processes[it].role == Role::Worker { pool: id };
            for &server in process
                .priority
                .servers
                .keys()
                .filter(|&&it| !is_worker(it))
            {
                assert!(self.connections.iter().any(|(it, record)| {
                    record.process == id && self.service_process(it) == Some(server)
                }));
            }
            for (slot, key) in &process.keys {
                for &connection in key.views.iter().flat_map(|view| &view.connections) {
                    let record = &self.connections[connection];
                    assert_eq!(
                        (record.context, record.info.key),
                        (key.context, Some(slot.1))
                    );
                }
                let mut tickets = key.views.iter().flat_map(|view| &view.tickets);
                assert!(tickets.all(|ticket| process.queue.waiting.contains_key(ticket)));
                assert!(!key.views.is_empty());
            }
        }
        assert!(
            self.shared_processes
                .values()
                .all(|&id| self.processes.contains_key(id))
        );
        for (package, update) in &self.updates {
            let old = ids!(self.processes, |it| it.holds_up_update()
                && it.key.package == *package);
            assert_eq!(update.old_processes, old.count());
            assert!(update.old_processes > 0);
        }
        for (id, context) in &self.contexts {
            let process = &self.processes[context.process];
            assert_members(
                &context.connections,
                ids!(self.connections, |it| it.context == id),
            );
            if let ContextKind::Service(service) = context.kind {
                let stage = self.services.get(service).map(|service| service.stage);
                let is_current =
                    matches!(stage, Some(ServiceStage::Running { context, .. }) if context == id);
                let is_ending = process
                    .queue
                    .purposes()
                    .any(|(_, purpose)| purpose == Purpose::DestroyService(id));
                assert_ne!(is_current, is_ending);
            }
        }
    }

    fn audit_pools(&self) {
        for (id, process) in &self.processes {
            let workers = ids!(self.processes, |it| it.role == Role::Worker { pool: id });
            assert_members(&process.pool.workers, workers);
            let limit = process.sole_service().and_then(|it| it.workers);
            assert!(process.pool.workers.len() <= limit.unwrap_or(0));
            if let Role::Worker { pool } = process.role {
                let pool = &self.processes[pool];
                assert!(pool.role == Role::Pool && pool.stage == ProcessStage::Up);
                assert!(Arc::ptr_eq(&pool.package, &process.package));
                assert_eq!(pool.identity.kind, process.identity.kind);
                assert!(process.services.is_empty() && process.idle_check.is_some());
            }
        }
    }

    fn audit_services(&self) {
        assert_eq!(self.services.len(), self.services_by_key.len());
        for (id, service) in &self.services {
            assert_eq!(self.services_by_key[&service.key], id);
            assert_members(
                &service.binding_order,
                ids!(self.bindings, |it| it.service == id),
            );
            assert_eq!(
                service.bindings.len(),
                service.binding_order.ordered().len()
            );
            let connections = self.connections_of_service(id);
            let with = |flag| {
                connections
                    .iter()
                    .copied()
                    .filter(move |&it| self.connections[it].info.flags.contains(flag))
            };
            assert_eq!(service.auto_creates, with(BindFlags::AUTO_CREATE).count());
            assert_members(&service.managed, with(BindFlags::ALLOW_OOM_MANAGEMENT));

            assert_eq!(
                service.is_needed(),
                service.stage != ServiceStage::Idle,
                "needed means running, or on its way"
            );
            match service.stage {
                ServiceStage::Idle => {
                    assert!(!connections.is_empty(), "a record with no reason to exist")
                }
                ServiceStage::AwaitingProcess(process) => {
                    assert!(self.processes[process].stage != ProcessStage::Up)
                }
                ServiceStage::Running {
                    process, context, ..
                } => {
                    let record = &self.processes[process];
                    assert!(record.stage == ProcessStage::Up && record.retiring.is_none());
                    assert!(record.key == service.process_key);
                    assert_eq!(self.contexts[context].process, process);
                }
                ServiceStage::Detached => panic!("a service was left detached"),
                ServiceStage::Restarting(timer) => {
                    assert!(matches!(self.timers.pending[&timer], Timer::Restart(it) if it == id));
                    assert!(self.restarts_for(&service.process_key).contains(&id));
                }
            }
            let due = service.last_request + Duration::from_secs(1800);
            match service.oom_boost {
                Boost::Unmanaged => assert!(service.managed.is_empty()),
                Boost::Active(timer) => {
                    assert!(timer.at <= due && self.timers.pending.contains_key(&timer))
                }
                Boost::Expired => assert!(due <= self.now),
            }
        }
    }

    fn audit_bindings(&self) {
        for (id, binding) in &self.bindings {
            let service = &self.services[binding.service];
            assert_eq!(service.bindings[&BindingKey(binding.intent.clone())], id);
            assert_members(
                &binding.client_order,
                ids!(self.app_binds, |it| it.binding == id),
            );
            assert_members(&binding.client_order, binding.clients.values().copied());
            let (is_running, has_clients) = (
                matches!(service.stage, ServiceStage::Running { .. }),
                !binding.clients.is_empty(),
            );
            assert_eq!(is_running, binding.phase != BindPhase::NotRequested);
            match binding.phase {
                BindPhase::NotRequested | BindPhase::Bound => assert!(has_clients),
                BindPhase::WantsRebind => assert!(!has_clients),
                BindPhase::Unbinding | BindPhase::RebindDeclined => {}
            }
            if let BindResult::Binder(Object(owner, _)) = binding.result {
                assert!(is_running && self.processes.contains_key(owner));
            }
        }
        for (id, app_bind) in &self.app_binds {
            assert_eq!(
                self.bindings[app_bind.binding].clients[&app_bind.client],
                id
            );
            let members = ids!(
                self.connections,
                |it| matches!(it.target, Target::Local { app_bind, .. } if app_bind == id)
            );
            assert_members(&app_bind.connections, members);
            assert!(!app_bind.connections.is_empty());
        }
    }

    fn audit_connections(&self) {
        for (id, connection) in &self.connections {
            assert_eq!(
                self.contexts[connection.context].process,
                connection.process
            );
            if let Some(key) = connection.info.key {
                let key = &self.processes[connection.process].keys[&(connection.component, key)];
                assert!(key.views.iter().any(|view| view.connections.contains(&id)));
            }
            match connection.target {
                Target::Local { service, app_bind } => {
                    let binding = &self.bindings[self.app_binds[app_bind].binding];
                    assert_eq!(
                        (binding.service, self.app_binds[app_bind].client),
                        (service, connection.process)
                    );
                    assert!(connection.holds == binding.result);
                }
                Target::Remote => assert!(connection.host.is_some()),
                Target::Dead => {
                    assert!(
                        connection.holds == BindResult::Nothing
                            && connection.boost_target.is_none()
                    )
                }
            }
        }
    }

    fn audit_timers(&self) {
        for (&key, timer) in &self.timers.pending {
            assert!(match timer {
                Timer::Restart(service) =>
                    self.services[*service].stage == ServiceStage::Restarting(key),
                Timer::ExpireBoost(service) =>
                    self.services[*service].oom_boost == Boost::Active(key),
                Timer::ExpireCrashCount(entry) => self.bars[&entry.0][&entry.1].expiry == key,
                Timer::CheckIdle(worker) =>
                    self.processes[*worker].idle_check.map(|it| it.timer) == Some(key),
                Timer::Evict(process) => self.processes[*process].superseded == Some(key),
                Timer::Guest {
                    process,
                    component,
                    token,
                    ..
                } => {
                    self.processes[*process].timers[&(*component, *token)].key() == Some(key)
                }
            });
        }
    }

    fn audit_totals(&self) {
        let purposes = || {
            self.processes
                .values()
                .flat_map(|it| it.queue.purposes())
                .map(|it| it.1)
        };
        let totals = &self.totals;
        assert_eq!(
            totals.live_services,
            ids!(self.services, |it| it.stage != ServiceStage::Idle).count()
        );
        let awaiting = ids!(self.services, |it| matches!(
            it.stage,
            ServiceStage::AwaitingProcess(_)
        ));
        assert_eq!(totals.services_awaiting_process, awaiting.count());
        assert_eq!(
            totals.lifecycle_callbacks,
            purposes().filter(|it| it.is_lifecycle()).count()
        );
        assert_eq!(
            totals.destroys,
            purposes()
                .filter(|it| matches!(it, Purpose::DestroyService(_)))
                .count()
        );

        let limits = [self.policy.processes as u64, self.policy.total_memory];
        for (index, limit) in limits.into_iter().enumerate() {
            let taken: u64 = self.processes.values().map(|it| it.usage.used[index]).sum();
            let accounted: u64 = self
                .accounts
                .by_name
                .values()
                .map(|it| it.usage.used[index])
                .sum();
            assert_eq!((self.capacity.all.used[index], accounted), (taken, taken));
            assert!(taken <= limit);
        }
    }

    pub(super) fn assert_empty(&self) {
        assert_eq!(self.processes.keys().collect::<Vec<_>>(), [self.operator]);
        assert_eq!(self.contexts.len(), self.operator_contexts.len());
        assert!(self.services.is_empty() && self.bindings.is_empty() && self.app_binds.is_empty());
        assert!(self.connections.is_empty() && self.activities.is_empty());
        assert!(
            self.pending_restarts.is_empty() && self.updates.is_empty() && self.bars.is_empty()
        );
        assert!(
            self.capacity.all.is_empty() && self.accounts.by_name.values().all(|it| it.is_idle())
        );
        assert_eq!(self.next_deadline(), None);
    }
}
