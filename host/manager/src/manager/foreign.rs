//! This host's side of bindings between hosts.

use super::Manager;
use crate::error::{Result, refuse};
use crate::records::{Offer, Role, Target};
use crate::{
    BindRequest, Binder, Cause, ComponentName, ConnectionEvent, ConnectionId, ContextId, Identity,
    IdentityKind, Intent, ProcessId,
};
use std::sync::Arc;
use std::time::Duration;

impl<B: Binder> Manager<B> {
    /// Makes a record for a process of another host, which holds `permissions` here.
    ///
    /// It is never the operator, nor a service's own package, and it takes no room. It binds with
    /// [`Delivery::Direct`](crate::Delivery::Direct), may own binders, and is ended with
    /// [`process_died`](Self::process_died).
    pub fn attach_peer(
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
            let process =
                this.add_outsider(identity, Role::Peer, permissions, this.policy.peer_limits);
            Ok((process, this.application_context(process, 0)?))
        })
    }

    /// Checks what this host can of a bind, start or stop whose service is on another host.
    pub fn check_foreign(
        &self,
        context: ContextId,
        service: &ComponentName,
        intent: &Intent,
    ) -> Result<()> {
        self.check_takes_work_from(context)?;
        let caller = self.caller(context)?;
        self.check_intent_size(intent)?;
        self.check_firewall(&caller, service)?;
        intent.user.map_or(Ok(()), |user| caller.check_user(user))
    }

    /// Makes a connection to `service` on another host.
    ///
    /// Feed it with [`foreign_event`](Self::foreign_event).
    /// [`Action::ForeignUnbound`](crate::Action::ForeignUnbound) tells when it has been unbound.
    pub fn bind_foreign(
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
        self.check_foreign(context, service, &intent)?;
        let caller = self.caller(context)?;
        caller.check_flags(options.flags)?;
        self.check_new_connection(context, &caller, delivery)?;
        self.request(now, |this| {
            let connection = this.add_connection(context, service, options.flags, delivery, origin);
            this.connections[connection].host = Some("".into());
            Ok(connection)
        })
    }

    /// Notes which host has accepted a connection made by [`bind_foreign`](Self::bind_foreign).
    pub fn place_foreign(&mut self, connection: ConnectionId, host: Arc<str>) {
        if let Some(record) = self
            .connections
            .get_mut(connection)
            .filter(|it| it.target == Target::Foreign)
        {
            record.host = Some(host);
        }
    }

    /// Passes on what the other host says of a connection made by [`bind_foreign`](Self::bind_foreign).
    ///
    /// The client hears events in a legal order whatever the host sends: repeats are dropped, a
    /// missing disconnection is supplied, and nothing follows the binding's death.
    pub fn foreign_event(
        &mut self,
        connection: ConnectionId,
        event: ConnectionEvent<B>,
        now: Duration,
    ) {
        self.request(now, |this| {
            let record = this.connections.get_mut(connection);
            let Some(record) = record.filter(|record| record.target == Target::Foreign) else {
                return;
            };
            let offer = match event {
                ConnectionEvent::Connected(binder) => Offer::Binder(binder),
                ConnectionEvent::NullBinding => Offer::Null,
                ConnectionEvent::Disconnected(cause) => return this.lose_binder(connection, cause),
                ConnectionEvent::BindingDied(cause) => {
                    return this.kill_connection(connection, cause, false);
                }
            };
            if record.holds != offer {
                this.lose_binder(connection, Cause::Replaced);
                this.offer_to(connection, offer);
            }
        });
    }
}
