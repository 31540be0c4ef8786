//! Checks that the records agree with each other, both ways, and that each total is right.

use super::super::queue::Duty;
use super::super::timers::Timer;
use super::Object;
use crate::intent::BindingKey;
use crate::records::{Attention, BindPhase, ContextKind, Life, Offer, Role, Stage, Target};
use crate::roster::Roster;
use crate::{BindFlags, Manager};
use std::hash::Hash;
use std::time::Duration;

#[track_caller]
fn assert_members<T: Copy + Ord + Hash + std::fmt::Debug>(
    roster: &Roster<T>,
    expected: impl Iterator<Item = T>,
) {
    let (mut members, mut expected) = (roster.ordered(), expected.collect::<Vec<_>>());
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
        self.audit_services();
        self.audit_bindings();
        self.audit_connections();
        self.audit_timers();
        self.audit_totals();
    }

    fn audit_processes(&self) {
        for (id, process) in &self.processes {
            let hosted = ids!(self.services, |it| it.life.process() == Some(id));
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
            let lent = ids!(
                self.bindings,
                |it| matches!(it.offer, Offer::Binder(Object(owner, _)) if owner == id)
            );
            assert_members(&process.lent, lent);
            assert_eq!(
                process.connections,
                ids!(self.connections, |it| it.process == id).count()
            );
            assert!(process.connections <= process.package.limits.connections);
            assert_eq!(
                process.queue.lifecycle,
                process
                    .queue
                    .duties()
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
            if process.role == Role::Isolated {
                assert_eq!(
                    process.services.ordered().len(),
                    usize::from(process.retiring.is_none())
                );
            }
            if let Stage::Held { .. } = process.stage {
                assert!(
                    self.updates[&process.key.package]
                        .held
                        .ordered()
                        .contains(&id)
                );
            }
            for &server in process.standing.servers.keys() {
                assert!(self.connections.iter().any(|(it, record)| {
                    record.process == id && self.service_process(it) == Some(server)
                }));
            }
            for (slot, key) in &process.keys {
                for &connection in key.links.iter().flat_map(|link| &link.connections) {
                    let record = &self.connections[connection];
                    assert_eq!(
                        (record.context, record.info.key),
                        (key.context, Some(slot.1))
                    );
                }
                let mut tickets = key.links.iter().flat_map(|link| &link.tickets);
                assert!(tickets.all(|ticket| process.queue.waiting.contains_key(ticket)));
                assert!(!key.links.is_empty());
            }
        }
        assert!(
            self.shared_processes
                .values()
                .all(|&id| self.processes.contains_key(id))
        );
        for (package, update) in &self.updates {
            let old = ids!(self.processes, |it| it.superseded.is_some()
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
                let life = self.services.get(service).map(|service| service.life);
                let is_current =
                    matches!(life, Some(Life::Running { context, .. }) if context == id);
                let is_ending = process
                    .queue
                    .duties()
                    .any(|(_, duty)| duty == Duty::DestroyService(id));
                assert_ne!(is_current, is_ending);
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
                service.life != Life::Idle,
                "needed means running, or on its way"
            );
            match service.life {
                Life::Idle => assert!(!connections.is_empty(), "a record with no reason to exist"),
                Life::AwaitingProcess(process) => {
                    assert!(self.processes[process].stage != Stage::Up)
                }
                Life::Running {
                    process, context, ..
                } => {
                    let record = &self.processes[process];
                    assert!(record.stage == Stage::Up && record.retiring.is_none());
                    assert!(record.key == service.process_key);
                    assert_eq!(self.contexts[context].process, process);
                }
                Life::Stranded => panic!("a service was left stranded"),
                Life::Restarting(timer) => {
                    assert!(matches!(self.timers.pending[&timer], Timer::Restart(it) if it == id));
                    assert!(self.restarts_for(&service.process_key).contains(&id));
                }
            }
            let due = service.last_request + Duration::from_secs(1800);
            match service.attention {
                Attention::Unwatched => assert!(service.managed.is_empty()),
                Attention::Watched(timer) => {
                    assert!(timer.at <= due && self.timers.pending.contains_key(&timer))
                }
                Attention::Neglected => assert!(due <= self.now),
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
                matches!(service.life, Life::Running { .. }),
                !binding.clients.is_empty(),
            );
            assert_eq!(is_running, binding.phase != BindPhase::Unasked);
            match binding.phase {
                BindPhase::Unasked | BindPhase::Bound => assert!(has_clients),
                BindPhase::WantsRebind => assert!(!has_clients),
                BindPhase::Unbinding | BindPhase::Silent => {}
            }
            if let Offer::Binder(Object(owner, _)) = binding.offer {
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
                assert!(key.links.iter().any(|link| link.connections.contains(&id)));
            }
            match connection.target {
                Target::Local { service, app_bind } => {
                    let binding = &self.bindings[self.app_binds[app_bind].binding];
                    assert_eq!(
                        (binding.service, self.app_binds[app_bind].client),
                        (service, connection.process)
                    );
                    assert!(connection.holds == binding.offer);
                }
                Target::Foreign => assert!(connection.host.is_some()),
                Target::Dead => {
                    assert!(connection.holds == Offer::Nothing && connection.lift.is_none())
                }
            }
        }
    }

    fn audit_timers(&self) {
        for (&key, timer) in &self.timers.pending {
            assert!(match timer {
                Timer::Restart(service) => self.services[*service].life == Life::Restarting(key),
                Timer::Neglect(service) =>
                    self.services[*service].attention == Attention::Watched(key),
                Timer::Forgive(row) => self.bars[&row.0][&row.1].expiry == key,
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
        let duties = || {
            self.processes
                .values()
                .flat_map(|it| it.queue.duties())
                .map(|it| it.1)
        };
        let tally = &self.tally;
        assert_eq!(
            tally.live_services,
            ids!(self.services, |it| it.life != Life::Idle).count()
        );
        let awaiting = ids!(self.services, |it| matches!(
            it.life,
            Life::AwaitingProcess(_)
        ));
        assert_eq!(tally.services_awaiting_process, awaiting.count());
        assert_eq!(
            tally.lifecycle_callbacks,
            duties().filter(|it| it.is_lifecycle()).count()
        );
        assert_eq!(
            tally.destroys,
            duties()
                .filter(|it| matches!(it, Duty::DestroyService(_)))
                .count()
        );

        let limits = [self.policy.processes as u64, self.policy.total_memory];
        for (index, limit) in limits.into_iter().enumerate() {
            let taken: u64 = self
                .processes
                .values()
                .map(|it| it.tenancy.takes[index])
                .sum();
            let accounted: u64 = self
                .accounts
                .by_name
                .values()
                .map(|it| it.occupancy.used[index])
                .sum();
            assert_eq!((self.room.all.used[index], accounted), (taken, taken));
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
        assert!(self.room.all.is_empty() && self.accounts.by_name.values().all(|it| it.is_idle()));
        assert_eq!(self.next_deadline(), None);
    }
}
