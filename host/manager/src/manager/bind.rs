//! Making connections.

use std::sync::Arc;
use std::time::Duration;

use super::access::Caller;
use super::resolve::Resolved;
use super::{Manager, next};
use crate::error::{Result, refuse};
use crate::intent::BindingKey;
use crate::records::{BindResult, ConnectionRecord, Target};
use crate::{
    BindFlags, BindRequest, Binder, ComponentName, ConnectionId, ConnectionInfo, ContextId,
    Delivery, Origin, ProcessId, Report,
};

impl<B: Binder> Manager<B> {
    /// Binds `context` to a service. A refusal leaves nothing to unbind.
    pub fn bind(
        &mut self,
        context: ContextId,
        request: BindRequest,
        now: Duration,
    ) -> Result<ConnectionId> {
        self.request(now, |this| this.bind_here(context, request))
    }

    /// The process of a connection's service, while it has one on this host.
    pub fn service_process(&self, connection: ConnectionId) -> Option<ProcessId> {
        match self.connections.get(connection)?.target {
            Target::Local { service, .. } => self.services[service].stage.process(),
            Target::Remote | Target::Dead => None,
        }
    }

    /// The name of a connection's service, until it is unbound.
    pub fn service_name(&self, connection: ConnectionId) -> Option<&ComponentName> {
        Some(&self.connections.get(connection)?.info.service)
    }

    fn bind_here(&mut self, context: ContextId, request: BindRequest) -> Result<ConnectionId> {
        let BindRequest {
            intent,
            options,
            delivery,
            origin,
        } = request;
        self.check_accepts_requests(context)?;
        let flags = options.flags;
        let auto_create = flags.contains(BindFlags::AUTO_CREATE);
        let caller = self.caller(context)?;
        let resolved = self.resolve(&caller, &intent, &options)?;
        let intent = BindingKey(Arc::new(intent));
        self.check_new_connection(context, &caller, delivery)?;
        self.check_not_waiting_for_itself(&caller, &resolved, delivery)?;
        self.check_bars(&caller, &resolved)?;
        self.check_binding_limit(&caller, &resolved, &intent)?;
        if auto_create {
            let score = self.boost_score(context, flags, false);
            self.prepare_launch(&caller, &resolved, score)?;
            if caller.is_operator() {
                self.clear_bars(&resolved.process_key, |caller| caller.is_none());
            }
        }

        let foreground = caller.foreground && !flags.contains(BindFlags::NOT_FOREGROUND);
        let connection = self.add_connection(context, &resolved.key.name, flags, delivery, origin);
        let service = self.service_record(resolved);
        let binding = self.binding_record(service, intent, &caller.account);
        self.join_binding(connection, binding, foreground);
        self.note_request(service);
        if auto_create {
            self.launch_for(&caller, service, foreground);
        }
        self.update_priority_boost(connection);
        self.deliver_result(connection, self.bindings[binding].result.clone());
        self.advance_binding(binding);
        Ok(connection)
    }

    pub(super) fn check_new_connection(
        &self,
        context: ContextId,
        caller: &Caller,
        delivery: Delivery,
    ) -> Result<()> {
        if let Some(key) = delivery.key() {
            if !caller.role.runs_here() {
                refuse!(
                    Invalid,
                    "only a guest on this host has callbacks: use direct delivery"
                );
            }
            self.check_key_owner(context, key)?;
        }
        let limit = caller.package.limits.connections;
        if self.processes[caller.process].connections >= limit {
            refuse!(
                LimitReached,
                "{} already has {limit} connections: unbind some, or raise `limits.connections`",
                caller.identity.process.escape_debug()
            );
        }
        Ok(())
    }

    fn check_not_waiting_for_itself(
        &self,
        caller: &Caller,
        service: &Resolved,
        delivery: Delivery,
    ) -> Result<()> {
        let waits = !matches!(delivery, Delivery::Callbacks { .. });
        if waits && self.shared_processes.get(&service.process_key) == Some(&caller.process) {
            refuse!(
                Invalid,
                "{} runs in the caller's own process, which cannot wait for itself: use \
                 `bind-service`, or give the service a `process` of its own",
                service.key.name
            );
        }
        Ok(())
    }

    fn check_binding_limit(
        &mut self,
        caller: &Caller,
        service: &Resolved,
        intent: &BindingKey,
    ) -> Result<()> {
        let limit = caller.package.limits.bindings;
        if self.accounts.of(&caller.account).bindings.used() < limit {
            return Ok(());
        }
        let record = self.services_by_key.get(&service.key);
        if record.is_some_and(|&record| self.services[record].bindings.contains_key(intent)) {
            return Ok(());
        }
        refuse!(
            LimitReached,
            "services already keep {limit} bindings for {}, each until its service has stopped: \
             reuse intents, let the services catch up, or raise `limits.bindings`",
            caller.account.escape_debug()
        )
    }

    /// Creates the client's side of a connection, which is not yet attached to a service record.
    pub(super) fn add_connection(
        &mut self,
        context: ContextId,
        service: &ComponentName,
        flags: BindFlags,
        delivery: Delivery,
        origin: Option<Origin>,
    ) -> ConnectionId {
        let owner = &mut self.contexts[context];
        let client = &mut self.processes[owner.process];
        let info = ConnectionInfo {
            serial: next(&mut self.last.connection),
            client: owner.identity.clone(),
            key: delivery.key(),
            service: service.clone(),
            flags,
        };
        let connection = self.connections.insert(ConnectionRecord {
            info: info.clone(),
            context,
            process: owner.process,
            component: owner.component,
            delivery,
            target: Target::Remote,
            host: None,
            holds: BindResult::Nothing,
            connected_ticket: None,
            null_ticket: None,
            boost_target: None,
            origin,
            since: self.now,
            associated: self.associations.open(&client.account, service, self.now),
        });
        owner.connections.insert(connection);
        client.connections += 1;
        if flags.contains(BindFlags::ABOVE_CLIENT) {
            client.priority.above_client += 1;
            self.stale_scores.push(owner.process);
        }
        self.add_to_key(connection);
        self.report(Report::Bound(info));
        connection
    }
}
