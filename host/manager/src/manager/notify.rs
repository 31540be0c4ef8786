//! Telling clients about their connections.
//!
//! A guest knows a connection only by its key and the service's name, and several connections may
//! share both. So callbacks are decided for each such pair, a [`Link`].

use super::Manager;
use super::queue::{Duty, Queued};
use crate::error::{Result, refuse};
use crate::records::{Offer, Target};
use crate::{
    Action, Binder, CallbackKind, Cause, ComponentName, ConnectionEvent, ConnectionId, ContextId,
    Delivery, ProcessId,
};
use std::collections::BTreeSet;

pub(crate) struct KeyRecord<B> {
    pub(super) context: ContextId,
    pub(super) links: Vec<Link<B>>,
}

pub(super) struct Link<B> {
    service: ComponentName,
    pub connections: Vec<ConnectionId>,
    /// The binder that the guest will hold once it has run the queued callbacks.
    holds: Option<B>,
    /// Whether it holds that binder already, from `connect`.
    holds_directly: bool,
    pub tickets: BTreeSet<u64>,
}

impl<B> KeyRecord<B> {
    fn link(&mut self, service: &ComponentName) -> Option<&mut Link<B>> {
        self.links.iter_mut().find(|link| link.service == *service)
    }
}

impl<B: Binder> Manager<B> {
    pub(super) fn check_key_owner(&self, context: ContextId, key: u64) -> Result<()> {
        let asker = &self.contexts[context];
        let record = self.processes[asker.process]
            .keys
            .get(&(asker.component, key));
        if record.is_some_and(|record| record.context != context) {
            refuse!(
                Invalid,
                "connection {key} was bound by another context: unbind it there, or use another key"
            );
        }
        Ok(())
    }

    pub(super) fn add_to_key(&mut self, id: ConnectionId) {
        let connection = &self.connections[id];
        let Some(key) = connection.info.key else {
            return;
        };
        let record = (self.processes[connection.process].keys)
            .entry((connection.component, key))
            .or_insert_with(|| KeyRecord {
                context: connection.context,
                links: Vec::with_capacity(1),
            });
        match record.link(&connection.info.service) {
            Some(link) => link.connections.push(id),
            None => record.links.push(Link {
                service: connection.info.service.clone(),
                connections: vec![id],
                holds: None,
                holds_directly: false,
                tickets: BTreeSet::new(),
            }),
        }
    }

    /// Frees a key and cancels its callbacks. Its connections hear nothing from here on.
    pub(super) fn take_key(
        &mut self,
        id: ProcessId,
        slot: (usize, u64),
    ) -> Option<Vec<ConnectionId>> {
        let process = &mut self.processes[id];
        let record = process.keys.remove(&slot)?;
        for ticket in record.links.iter().flat_map(|link| &link.tickets) {
            process.queue.waiting.remove(ticket);
        }
        Some(
            record
                .links
                .into_iter()
                .flat_map(|link| link.connections)
                .collect(),
        )
    }

    /// Takes one connection from its key, and leaves the key's others as they are.
    pub(super) fn remove_from_key(&mut self, id: ConnectionId) {
        let connection = &self.connections[id];
        let Some(key) = connection.info.key else {
            return;
        };
        let slot = (connection.component, key);
        let Some(process) = self.processes.get_mut(connection.process) else {
            return;
        };
        let Some(record) = process.keys.get_mut(&slot) else {
            return;
        };
        let Some(link) = record.link(&connection.info.service) else {
            return;
        };
        link.connections.retain(|&other| other != id);
        let is_backed = |other: &ConnectionId| match &self.connections[*other].holds {
            Offer::Binder(binder) => link.holds.as_ref() == Some(binder),
            Offer::Null | Offer::Nothing => false,
        };
        if !link.connections.iter().any(is_backed) {
            link.holds = None;
        }
        if link.connections.is_empty() {
            for ticket in &link.tickets {
                process.queue.waiting.remove(ticket);
            }
            record.links.retain(|link| !link.connections.is_empty());
        }
        if record.links.is_empty() {
            process.keys.remove(&slot);
        }
    }

    /// Gives a connection that holds nothing what its service offers.
    pub(super) fn offer_to(&mut self, id: ConnectionId, offer: Offer<B>) {
        self.connections[id].holds = offer.clone();
        match offer {
            Offer::Nothing => {}
            Offer::Null => {
                if !self.tell_directly(id, ConnectionEvent::NullBinding)
                    && !self.has_queued_null(id)
                {
                    self.connections[id].null_ticket =
                        self.queue_event(id, ConnectionEvent::NullBinding);
                }
            }
            Offer::Binder(binder) => {
                let directly = self.tell_directly(id, ConnectionEvent::Connected(binder.clone()));
                let Some(link) = self.link_of(id) else { return };
                let before = link.holds.replace(binder.clone());
                let is_same = before.as_ref() == Some(&binder);
                link.holds_directly = directly || (is_same && link.holds_directly);
                if directly || is_same {
                    return;
                }
                if before.is_some() {
                    self.queue_event(id, ConnectionEvent::Disconnected(Cause::Replaced));
                }
                self.connections[id].connected_ticket =
                    self.queue_event(id, ConnectionEvent::Connected(binder));
            }
        }
    }

    /// Takes away a binder that is dead, or about to be.
    ///
    /// If the client has not been given it yet, it never is. That also bounds the queue of a stuck
    /// client whose service keeps restarting.
    pub(super) fn lose_binder(&mut self, id: ConnectionId, cause: Cause) {
        self.cancel_connected(id);
        self.disconnect(id, cause);
    }

    /// Ends a connection for good. It stays a record until its client unbinds it.
    pub(super) fn kill_connection(&mut self, id: ConnectionId, cause: Cause, foreground: bool) {
        self.disconnect(id, cause);
        if !self.tell_directly(id, ConnectionEvent::BindingDied(cause)) {
            self.queue_event(id, ConnectionEvent::BindingDied(cause));
        }
        self.leave_binding(id, foreground);
        self.connections[id].target = Target::Dead;
    }

    fn disconnect(&mut self, id: ConnectionId, cause: Cause) {
        let held = std::mem::replace(&mut self.connections[id].holds, Offer::Nothing);
        let Offer::Binder(binder) = held else { return };
        if !self.tell_directly(id, ConnectionEvent::Disconnected(cause))
            && let Some(link) = self.link_of(id)
            && link.holds.take_if(|held| *held == binder).is_some()
        {
            self.queue_event(id, ConnectionEvent::Disconnected(cause));
        }
    }

    /// Unqueues a connection's `on-service-connected`, and the disconnection that undoes it.
    fn cancel_connected(&mut self, id: ConnectionId) -> Option<()> {
        let connection = &mut self.connections[id];
        let ticket = connection.connected_ticket.take()?;
        let process = self.processes.get_mut(connection.process)?;
        let record = process
            .keys
            .get_mut(&(connection.component, connection.info.key?))?;
        let (link, waiting) = (
            record.link(&connection.info.service)?,
            &mut process.queue.waiting,
        );
        waiting.remove(&link.tickets.take(&ticket)?);

        let mut later = link.tickets.range(ticket..).filter_map(|ticket| {
            match &waiting[ticket].callback.kind {
                CallbackKind::Connection {
                    event: ConnectionEvent::Disconnected(_),
                    ..
                } => Some((*ticket, true)),
                CallbackKind::Connection {
                    event: ConnectionEvent::Connected(_),
                    ..
                } => Some((*ticket, false)),
                _ => None,
            }
        });
        match later.next() {
            Some((disconnection, true)) => {
                link.tickets.remove(&disconnection);
                waiting.remove(&disconnection);
            }
            None if !link.holds_directly => link.holds = None,
            _ => {}
        }
        Some(())
    }

    fn has_queued_null(&mut self, id: ConnectionId) -> bool {
        let ticket = self.connections[id].null_ticket;
        ticket
            .zip(self.link_of(id))
            .is_some_and(|(ticket, link)| link.tickets.contains(&ticket))
    }

    /// Returns false if the event has to be a callback.
    fn tell_directly(&mut self, id: ConnectionId, event: ConnectionEvent<B>) -> bool {
        let connection = &mut self.connections[id];
        match connection.delivery {
            Delivery::Callbacks { .. } => return false,
            Delivery::FirstDirect { key } => connection.delivery = Delivery::Callbacks { key },
            Delivery::Direct => {}
        }
        if self.processes.contains_key(connection.process) {
            self.actions.push_back(Action::Connection {
                connection: id,
                event,
            });
        }
        true
    }

    /// Gives the callback's ticket, unless the key is no longer bound.
    fn queue_event(&mut self, id: ConnectionId, event: ConnectionEvent<B>) -> Option<u64> {
        self.link_of(id)?;
        let connection = &self.connections[id];
        let (key, name) = (connection.info.key?, connection.info.service.clone());
        let (kind, time) = (
            CallbackKind::Connection { key, name, event },
            self.time_allowed(&self.processes[connection.process].package, true),
        );
        let queued = Queued::new(connection.component, Some(time), kind, Duty::None);
        let ticket = self.enqueue(connection.process, queued);
        self.link_of(id)?.tickets.insert(ticket);
        Some(ticket)
    }

    /// Notes that the oldest callback queued for a key and a service has begun.
    pub(super) fn event_begun(
        &mut self,
        process: ProcessId,
        slot: (usize, u64),
        name: &ComponentName,
    ) {
        let record = self.processes[process].keys.get_mut(&slot);
        if let Some(link) = record.and_then(|record| record.link(name)) {
            link.tickets.pop_first();
        }
    }

    fn link_of(&mut self, id: ConnectionId) -> Option<&mut Link<B>> {
        let connection = &self.connections[id];
        let keys = &mut self.processes.get_mut(connection.process)?.keys;
        keys.get_mut(&(connection.component, connection.info.key?))?
            .link(&connection.info.service)
    }
}
