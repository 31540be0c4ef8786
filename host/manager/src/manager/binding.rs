//! Tracks the clients of each binding, and queues `on-bind`, `on-unbind` and `on-rebind`.

use std::sync::Arc;

use super::Manager;
use super::queue::Purpose;
use crate::ids::{IntentBindId, ServiceId};
use crate::intent::BindingKey;
use crate::ordered_set::OrderedSet;
use crate::records::{
    AppBindRecord, BindPhase, BindResult, IntentBindRecord, ServiceStage, Target,
};
use crate::{BindFlags, Binder, Cause, ConnectionId, ProcessId, Report, ServiceCall};

impl<B: Binder> Manager<B> {
    /// Finds the binding, or creates it and charges it to `account`.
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
                phase: BindPhase::NotRequested,
                result: BindResult::Nothing,
                foreground: false,
                clients: Default::default(),
                client_order: OrderedSet::default(),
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
            let connections = OrderedSet::default();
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

    /// Permanently detaches a connection from its service. The caller must then check whether the
    /// service is still needed.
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
        self.update_priority_boost(id);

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

    /// Queues the callback that a binding's state calls for. A binding with no clients is removed
    /// if the service never received `on-bind` for it.
    pub(super) fn advance_binding(&mut self, binding: IntentBindId) {
        let record = &mut self.bindings[binding];
        let (service, foreground) = (record.service, record.foreground);
        let is_running = matches!(self.services[service].stage, ServiceStage::Running { .. });
        let intent = || record.intent.clone();
        let (phase, call, purpose) = match (record.phase, !record.clients.is_empty()) {
            (BindPhase::NotRequested, false) => return self.remove_binding(binding),
            (BindPhase::NotRequested, true) if is_running => (
                BindPhase::Bound,
                ServiceCall::Bind(intent()),
                Purpose::Bind(binding),
            ),
            (BindPhase::Bound, false) => (
                BindPhase::Unbinding,
                ServiceCall::Unbind(intent()),
                Purpose::Unbind(binding),
            ),
            (BindPhase::WantsRebind, true) => (
                BindPhase::Bound,
                ServiceCall::Rebind(intent()),
                Purpose::Lifecycle,
            ),
            _ => return,
        };
        record.phase = phase;
        let charge = Some(record.charge.clone());
        self.call_service(service, call, purpose, foreground, charge);
    }

    /// Whether `process` still runs the binding's service. If not, its answers are stale.
    fn is_served_by(&self, binding: IntentBindId, process: ProcessId) -> bool {
        let binding = self.bindings.get(binding);
        binding
            .is_some_and(|binding| self.services[binding.service].stage.process() == Some(process))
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
        let result = match binder {
            None => BindResult::Null,
            Some(binder) => {
                let Some(owner) = self.processes.get_mut(binder.owner()) else {
                    return;
                };
                owner.hosted_binders.insert(binding);
                BindResult::Binder(binder)
            }
        };
        for connection in self.connections_of_binding(binding) {
            self.deliver_result(connection, result.clone());
        }
        self.bindings[binding].result = result;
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
                BindPhase::RebindDeclined
            };
            self.bindings[binding].phase = phase;
            self.advance_binding(binding);
        }
    }

    /// Clears a binding's cached result, and disconnects its clients.
    pub(super) fn withdraw_result(&mut self, binding: IntentBindId, cause: Cause) {
        self.clear_result(binding);
        for connection in self.connections_of_binding(binding) {
            self.lose_binder(connection, cause);
        }
    }

    fn clear_result(&mut self, binding: IntentBindId) {
        let result = std::mem::replace(&mut self.bindings[binding].result, BindResult::Nothing);
        if let BindResult::Binder(binder) = result
            && let Some(owner) = self.processes.get_mut(binder.owner())
        {
            owner.hosted_binders.remove(binding);
        }
    }

    pub(super) fn remove_binding(&mut self, binding: IntentBindId) {
        self.clear_result(binding);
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
