//! This host's side of bindings between hosts.

use std::sync::Arc;
use std::time::Duration;

use super::Manager;
use crate::error::{Result, refuse};
use crate::records::{BindResult, Role, Target};
use crate::{
    BindRequest, Binder, Cause, ComponentName, ConnectionEvent, ConnectionId, ContextId, Identity,
    IdentityKind, Intent, ProcessId,
};

impl<B: Binder> Manager<B> {
    /// Makes a record for a process of another host, which holds `permissions` here.
    ///
    /// A remote process is never treated as the operator or as a service's own package, and it uses no
    /// capacity. It binds with [`Delivery::Direct`](crate::Delivery::Direct), may own binders, and
    /// is ended with [`process_died`](Self::process_died).
    pub fn attach_remote(
        &mut self,
        mut identity: Identity,
        permissions: Vec<String>,
        now: Duration,
    ) -> Result<(ProcessId, ContextId)> {
        if identity.remote_host.is_none() {
            refuse!(Invalid, "a peer's identity must name its host");
        }
        if identity.kind == IdentityKind::Operator {
            identity.kind = IdentityKind::Guest;
        }
        self.request(now, |this| {
            let process = this.add_non_guest(
                identity,
                Role::Remote,
                permissions,
                this.policy.remote_limits,
            );
            Ok((process, this.application_context(process, 0)?))
        })
    }

    /// Runs the local checks for a bind, start or stop whose service is on another host.
    pub fn check_remote(
        &self,
        context: ContextId,
        service: &ComponentName,
        intent: &Intent,
    ) -> Result<()> {
        self.check_accepts_requests(context)?;
        let caller = self.caller(context)?;
        self.check_intent_size(intent)?;
        self.check_firewall(&caller, service)?;
        intent.user.map_or(Ok(()), |user| caller.check_user(user))
    }

    /// Makes a connection to `service` on another host.
    ///
    /// Pass its events to [`remote_event`](Self::remote_event).
    /// [`Action::RemoteUnbound`](crate::Action::RemoteUnbound) reports that it has been unbound.
    pub fn bind_remote(
        &mut self,
        context: ContextId,
        service: &ComponentName,
        request: BindRequest,
        now: Duration,
    ) -> Result<ConnectionId> {
        let BindRequest {
            intent,
            options,
            delivery,
            origin,
        } = request;
        self.check_remote(context, service, &intent)?;
        let caller = self.caller(context)?;
        caller.check_flags(options.flags)?;
        self.check_new_connection(context, &caller, delivery)?;
        self.request(now, |this| {
            let connection = this.add_connection(context, service, options.flags, delivery, origin);
            this.connections[connection].host = Some("".into());
            Ok(connection)
        })
    }

    /// Notes which host has accepted a connection made by [`bind_remote`](Self::bind_remote).
    pub fn set_remote_host(&mut self, connection: ConnectionId, host: Arc<str>) {
        if let Some(record) = self
            .connections
            .get_mut(connection)
            .filter(|it| it.target == Target::Remote)
        {
            record.host = Some(host);
        }
    }

    /// Delivers the other host's event to a connection made by
    /// [`bind_remote`](Self::bind_remote).
    ///
    /// The client gets events in a valid order whatever the host sends: duplicates are dropped, a
    /// missing disconnection is inserted, and nothing follows the binding's death.
    pub fn remote_event(
        &mut self,
        connection: ConnectionId,
        event: ConnectionEvent<B>,
        now: Duration,
    ) {
        self.request(now, |this| {
            let record = this.connections.get_mut(connection);
            let Some(record) = record.filter(|record| record.target == Target::Remote) else {
                return;
            };
            let result = match event {
                ConnectionEvent::Connected(binder) => BindResult::Binder(binder),
                ConnectionEvent::NullBinding => BindResult::Null,
                ConnectionEvent::Disconnected(cause) => return this.lose_binder(connection, cause),
                ConnectionEvent::BindingDied(cause) => {
                    return this.kill_connection(connection, cause, false);
                }
            };
            if record.holds != result {
                this.lose_binder(connection, Cause::Replaced);
                this.deliver_result(connection, result);
            }
        });
    }
}
