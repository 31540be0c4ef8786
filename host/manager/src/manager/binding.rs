//! Bindings: who is in them, and when their service hears of it.

use super::Manager;
use super::queue::Duty;
use crate::ids::{IntentBindId, ServiceId};
use crate::intent::BindingKey;
use crate::records::{AppBindRecord, BindPhase, IntentBindRecord, Life, Offer, Target};
use crate::roster::Roster;
use crate::{BindFlags, Binder, Cause, ConnectionId, ProcessId, Report, ServiceCall};
use std::sync::Arc;

impl<B: Binder> Manager<B> {
    /// Finds the binding, or makes it at the expense of `account`.
    pub(super) fn binding_record(
        &mut self,
        service: ServiceId,
        intent: BindingKey,
        account: &Arc<str>,
    ) -> IntentBindId {
        let record = &mut self.services[service];
        *record.bindings.entry(intent).or_insert_with_key(|intent| {
            let binding = self.bindings.insert(IntentBindRecord {
                service,
                intent: intent.0.clone(),
                charge: self.accounts.of(account).bindings.charge(),
                phase: BindPhase::Unasked,
                offer: Offer::Nothing,
                foreground: false,
                clients: Default::default(),
                client_order: Roster::default(),
            });
            record.binding_order.insert(binding);
            binding
        })
    }

    pub(super) fn join_binding(
        &mut self,
        id: ConnectionId,
        binding: IntentBindId,
        foreground: bool,
    ) {
        let connection = &mut self.connections[id];
        let record = &mut self.bindings[binding];
        let (client, service) = (connection.process, record.service);
        record.foreground = foreground || (record.foreground && !record.clients.is_empty());
        let app_bind = *record.clients.entry(client).or_insert_with(|| {
            let connections = Roster::default();
            let app_bind = self.app_binds.insert(AppBindRecord {
                binding,
                client,
                connections,
            });
            record.client_order.insert(app_bind);
            app_bind
        });
        self.app_binds[app_bind].connections.insert(id);
        connection.target = Target::Local { service, app_bind };

        let service = &mut self.services[service];
        service.auto_creates += usize::from(connection.info.flags.contains(BindFlags::AUTO_CREATE));
        if connection
            .info
            .flags
            .contains(BindFlags::ALLOW_OOM_MANAGEMENT)
        {
            service.managed.insert(id);
        }
    }

    /// Parts a connection from its service for good. The caller decides whether the service stays.
    pub(super) fn leave_binding(&mut self, id: ConnectionId, foreground: bool) {
        let connection = &mut self.connections[id];
        let Target::Local { service, app_bind } = connection.target else {
            return;
        };
        connection.target = Target::Dead;
        let flags = connection.info.flags;
        self.services[service].auto_creates -= usize::from(flags.contains(BindFlags::AUTO_CREATE));
        if flags.contains(BindFlags::ALLOW_OOM_MANAGEMENT) {
            self.stop_managing(service, id);
        }
        self.refresh_lift(id);

        let AppBindRecord {
            binding,
            client,
            ref mut connections,
        } = self.app_binds[app_bind];
        connections.remove(id);
        if !connections.is_empty() {
            return;
        }
        self.app_binds.remove(app_bind);
        let record = &mut self.bindings[binding];
        record.clients.remove(&client);
        record.client_order.remove(app_bind);
        if record.clients.is_empty() {
            record.foreground = foreground;
            self.advance_binding(binding);
        }
    }

    /// Tells the service what has changed for a binding, or drops one that it never heard of.
    pub(super) fn advance_binding(&mut self, binding: IntentBindId) {
        let record = &mut self.bindings[binding];
        let (service, foreground) = (record.service, record.foreground);
        let is_running = matches!(self.services[service].life, Life::Running { .. });
        let intent = || record.intent.clone();
        let (phase, call, duty) = match (record.phase, !record.clients.is_empty()) {
            (BindPhase::Unasked, false) => return self.remove_binding(binding),
            (BindPhase::Unasked, true) if is_running => (
                BindPhase::Bound,
                ServiceCall::Bind(intent()),
                Duty::Bind(binding),
            ),
            (BindPhase::Bound, false) => (
                BindPhase::Unbinding,
                ServiceCall::Unbind(intent()),
                Duty::Unbind(binding),
            ),
            (BindPhase::WantsRebind, true) => (
                BindPhase::Bound,
                ServiceCall::Rebind(intent()),
                Duty::Lifecycle,
            ),
            _ => return,
        };
        record.phase = phase;
        let charge = Some(record.charge.clone());
        self.call_service(service, call, duty, foreground, charge);
    }

    /// Whether an answer from `process` about `binding` still matters.
    fn is_served_by(&self, binding: IntentBindId, process: ProcessId) -> bool {
        let binding = self.bindings.get(binding);
        binding
            .is_some_and(|binding| self.services[binding.service].life.process() == Some(process))
    }

    pub(super) fn publish(&mut self, process: ProcessId, binding: IntentBindId, binder: Option<B>) {
        if !self.is_served_by(binding, process) {
            return;
        }
        self.report(Report::Published {
            service: self.services[self.bindings[binding].service].info.clone(),
            process: self.processes[process].identity.clone(),
            has_binder: binder.is_some(),
        });
        let offer = match binder {
            None => Offer::Null,
            Some(binder) => {
                let Some(owner) = self.processes.get_mut(binder.owner()) else {
                    return;
                };
                owner.lent.insert(binding);
                Offer::Binder(binder)
            }
        };
        for connection in self.connections_of_binding(binding) {
            self.offer_to(connection, offer.clone());
        }
        self.bindings[binding].offer = offer;
    }

    pub(super) fn unbind_answered(
        &mut self,
        process: ProcessId,
        binding: IntentBindId,
        rebind: bool,
    ) {
        if self.is_served_by(binding, process) {
            let phase = if rebind {
                BindPhase::WantsRebind
            } else {
                BindPhase::Silent
            };
            self.bindings[binding].phase = phase;
            self.advance_binding(binding);
        }
    }

    /// Takes the kept answer away from a binding and its clients.
    pub(super) fn withdraw_offer(&mut self, binding: IntentBindId, cause: Cause) {
        self.forget_offer(binding);
        for connection in self.connections_of_binding(binding) {
            self.lose_binder(connection, cause);
        }
    }

    fn forget_offer(&mut self, binding: IntentBindId) {
        let offer = std::mem::replace(&mut self.bindings[binding].offer, Offer::Nothing);
        if let Offer::Binder(binder) = offer
            && let Some(owner) = self.processes.get_mut(binder.owner())
        {
            owner.lent.remove(binding);
        }
    }

    pub(super) fn remove_binding(&mut self, binding: IntentBindId) {
        self.forget_offer(binding);
        if let Some(record) = self.bindings.remove(binding) {
            let service = &mut self.services[record.service];
            service.bindings.remove(&BindingKey(record.intent));
            service.binding_order.remove(binding);
        }
    }

    fn connections_of_binding(&self, binding: IntentBindId) -> Vec<ConnectionId> {
        let clients = self.bindings[binding].client_order.ordered();
        clients
            .iter()
            .flat_map(|&client| self.app_binds[client].connections.ordered())
            .collect()
    }

    pub(super) fn connections_of_service(&self, service: ServiceId) -> Vec<ConnectionId> {
        let bindings = self.services[service].binding_order.ordered();
        bindings
            .iter()
            .flat_map(|&binding| self.connections_of_binding(binding))
            .collect()
    }
}
