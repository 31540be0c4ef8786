//! Delivers connection events to clients.
//!
//! A guest identifies a connection only by its key and the service's name, and several connections
//! may share both. Callbacks are therefore decided once for each such pair, a [`GuestView`].

use std::collections::BTreeSet;

use super::Manager;
use super::queue::{Purpose, Queued};
use crate::error::{Result, refuse};
use crate::records::{BindResult, Target};
use crate::{
    Action, Binder, CallbackKind, Cause, ComponentName, ConnectionEvent, ConnectionId, ContextId,
    Delivery, ProcessId,
};

pub(crate) struct KeyRecord<B> {
    pub(super) context: ContextId,
    pub(super) views: Vec<GuestView<B>>,
}

pub(super) struct GuestView<B> {
    service: ComponentName,
    pub connections: Vec<ConnectionId>,
    /// The binder that the guest will hold once it has run the queued callbacks.
    holds: Option<B>,
    /// Whether the guest already has that binder, because `connect` returned it.
    holds_directly: bool,
    pub tickets: BTreeSet<u64>,
}

impl<B> KeyRecord<B> {
    fn view(&mut self, service: &ComponentName) -> Option<&mut GuestView<B>> {
        self.views.iter_mut().find(|view| view.service == *service)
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
                views: Vec::with_capacity(1),
            });
        match record.view(&connection.info.service) {
            Some(view) => view.connections.push(id),
            None => record.views.push(GuestView {
                service: connection.info.service.clone(),
                connections: vec![id],
                holds: None,
                holds_directly: false,
                tickets: BTreeSet::new(),
            }),
        }
    }

    /// Frees a key, cancels its callbacks and returns its connections, which get no more events.
    pub(super) fn take_key(
        &mut self,
        id: ProcessId,
        slot: (usize, u64),
    ) -> Option<Vec<ConnectionId>> {
        let process = &mut self.processes[id];
        let record = process.keys.remove(&slot)?;
        for ticket in record.views.iter().flat_map(|view| &view.tickets) {
            process.queue.waiting.remove(ticket);
        }
        Some(
            record
                .views
                .into_iter()
                .flat_map(|view| view.connections)
                .collect(),
        )
    }

    /// Removes one connection from its key, without affecting the key's other connections.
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
        let Some(view) = record.view(&connection.info.service) else {
            return;
        };
        view.connections.retain(|&other| other != id);
        let is_backed = |other: &ConnectionId| match &self.connections[*other].holds {
            BindResult::Binder(binder) => view.holds.as_ref() == Some(binder),
            BindResult::Null | BindResult::Nothing => false,
        };
        if !view.connections.iter().any(is_backed) {
            view.holds = None;
        }
        if view.connections.is_empty() {
            for ticket in &view.tickets {
                process.queue.waiting.remove(ticket);
            }
            record.views.retain(|view| !view.connections.is_empty());
        }
        if record.views.is_empty() {
            process.keys.remove(&slot);
        }
    }

    /// Delivers the result of `on-bind` to a connection that has none.
    pub(super) fn deliver_result(&mut self, id: ConnectionId, result: BindResult<B>) {
        self.connections[id].holds = result.clone();
        match result {
            BindResult::Nothing => {}
            BindResult::Null => {
                if !self.send_directly(id, ConnectionEvent::NullBinding)
                    && !self.has_queued_null(id)
                {
                    self.connections[id].null_ticket =
                        self.queue_event(id, ConnectionEvent::NullBinding);
                }
            }
            BindResult::Binder(binder) => {
                let directly = self.send_directly(id, ConnectionEvent::Connected(binder.clone()));
                let Some(view) = self.view_of(id) else { return };
                let before = view.holds.replace(binder.clone());
                let is_same = before.as_ref() == Some(&binder);
                view.holds_directly = directly || (is_same && view.holds_directly);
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

    /// Disconnects a connection whose binder is dead, or about to die.
    ///
    /// If the callback that delivers the binder is still queued, it is cancelled. This also bounds
    /// the queue of a stuck client whose service keeps restarting.
    pub(super) fn lose_binder(&mut self, id: ConnectionId, cause: Cause) {
        self.cancel_connected(id);
        self.disconnect(id, cause);
    }

    /// Ends a connection permanently. Its record remains until the client unbinds it.
    pub(super) fn kill_connection(&mut self, id: ConnectionId, cause: Cause, foreground: bool) {
        self.disconnect(id, cause);
        if !self.send_directly(id, ConnectionEvent::BindingDied(cause)) {
            self.queue_event(id, ConnectionEvent::BindingDied(cause));
        }
        self.leave_binding(id, foreground);
        self.connections[id].target = Target::Dead;
    }

    fn disconnect(&mut self, id: ConnectionId, cause: Cause) {
        let held = std::mem::replace(&mut self.connections[id].holds, BindResult::Nothing);
        let BindResult::Binder(binder) = held else {
            return;
        };
        if !self.send_directly(id, ConnectionEvent::Disconnected(cause))
            && let Some(view) = self.view_of(id)
            && view.holds.take_if(|held| *held == binder).is_some()
        {
            self.queue_event(id, ConnectionEvent::Disconnected(cause));
        }
    }

    /// Cancels a queued `on-service-connected`, and the queued disconnection that pairs with it.
    fn cancel_connected(&mut self, id: ConnectionId) -> Option<()> {
        let connection = &mut self.connections[id];
        let ticket = connection.connected_ticket.take()?;
        let process = self.processes.get_mut(connection.process)?;
        let record = process
            .keys
            .get_mut(&(connection.component, connection.info.key?))?;
        let (view, waiting) = (
            record.view(&connection.info.service)?,
            &mut process.queue.waiting,
        );
        waiting.remove(&view.tickets.take(&ticket)?);

        let mut later = view.tickets.range(ticket..).filter_map(|ticket| {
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
                view.tickets.remove(&disconnection);
                waiting.remove(&disconnection);
            }
            None if !view.holds_directly => view.holds = None,
            _ => {}
        }
        Some(())
    }

    fn has_queued_null(&mut self, id: ConnectionId) -> bool {
        let ticket = self.connections[id].null_ticket;
        ticket
            .zip(self.view_of(id))
            .is_some_and(|(ticket, view)| view.tickets.contains(&ticket))
    }

    /// Sends the event as an action. Returns false if it must be queued as a callback instead.
    fn send_directly(&mut self, id: ConnectionId, event: ConnectionEvent<B>) -> bool {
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

    /// Queues the event as a callback and returns its ticket, unless the key is no longer bound.
    fn queue_event(&mut self, id: ConnectionId, event: ConnectionEvent<B>) -> Option<u64> {
        self.view_of(id)?;
        let connection = &self.connections[id];
        let (key, name) = (connection.info.key?, connection.info.service.clone());
        let (kind, time) = (
            CallbackKind::Connection { key, name, event },
            self.time_allowed(&self.processes[connection.process].package, true),
        );
        let queued = Queued::new(connection.component, Some(time), kind, Purpose::None);
        let ticket = self.enqueue(connection.process, queued);
        self.view_of(id)?.tickets.insert(ticket);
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
        if let Some(view) = record.and_then(|record| record.view(name)) {
            view.tickets.pop_first();
        }
    }

    fn view_of(&mut self, id: ConnectionId) -> Option<&mut GuestView<B>> {
        let connection = &self.connections[id];
        let keys = &mut self.processes.get_mut(connection.process)?.keys;
        keys.get_mut(&(connection.component, connection.info.key?))?
            .view(&connection.info.service)
    }
}
