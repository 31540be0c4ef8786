//! Checks, from the manager's output alone, that each guest gets its events in a valid order.

use std::collections::{BTreeMap, VecDeque};

use super::Object;
use crate::records::{BindResult, ConnectionRecord, ProcessStage};
use crate::*;

/// A process, a component and a key.
type Key = (ProcessId, usize, u64);

#[derive(Default)]
pub struct Observer {
    pub guests: BTreeMap<ProcessId, Guest>,
    instances: BTreeMap<ContextId, Instance>,
    keys: BTreeMap<Key, BTreeMap<ComponentName, Client>>,
    connections: BTreeMap<ConnectionId, Connection>,
    last_ticket: u64,
    pub seen: BTreeMap<&'static str, u64>,
}

#[derive(Default)]
pub struct Guest {
    pub is_up: bool,
    pub tickets: VecDeque<u64>,
    pub running: Option<Callback<Object>>,
}

impl Guest {
    pub fn has_work(&self) -> bool {
        !self.is_up || self.running.is_some() || !self.tickets.is_empty()
    }
}

#[derive(Default)]
struct Instance {
    destroyed: bool,
    last_start_id: u32,
    /// By the intent's action.
    bindings: BTreeMap<Option<String>, BindState>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum BindState {
    Bound,
    Unbound { wants_rebind: bool },
}

struct Connection {
    key: Option<Key>,
    service: ComponentName,
    client: Client,
}

#[derive(Default)]
struct Client {
    holds: Option<Object>,
    binds: usize,
    deaths: usize,
    /// A `connect` on a key in use bypasses the queue, so the order of its events cannot be
    /// checked.
    is_mixed: bool,
}

impl Client {
    fn on_event(&mut self, event: &ConnectionEvent<Object>) {
        if self.is_mixed {
            return;
        }
        assert!(
            self.deaths < self.binds,
            "{event:?} came after the binding died"
        );
        match event {
            ConnectionEvent::Connected(binder) => {
                assert_eq!(
                    self.holds.replace(*binder),
                    None,
                    "connected twice in a row"
                );
            }
            ConnectionEvent::Disconnected(_) => {
                assert!(
                    self.holds.take().is_some(),
                    "disconnected while holding nothing"
                );
            }
            ConnectionEvent::NullBinding | ConnectionEvent::BindingDied(_) => {
                assert!(
                    self.binds > 1 || self.holds.is_none(),
                    "{event:?} while holding a binder"
                );
                self.deaths += usize::from(*event != ConnectionEvent::NullBinding);
            }
        }
    }
}

impl Observer {
    pub fn saw(&mut self, event: &'static str) {
        *self.seen.entry(event).or_default() += 1;
    }

    pub fn bound(
        &mut self,
        id: ConnectionId,
        record: &ConnectionRecord<Object>,
        delivery: Delivery,
    ) {
        let key = delivery
            .key()
            .map(|key| (record.process, record.component, key));
        let service = record.info.service.clone();
        if let Some(key) = key {
            let client = self
                .keys
                .entry(key)
                .or_default()
                .entry(service.clone())
                .or_default();
            client.is_mixed |= client.binds > 0 && matches!(delivery, Delivery::FirstDirect { .. });
            client.binds += 1;
        }
        let client = Client {
            binds: 1,
            ..Client::default()
        };
        self.connections.insert(
            id,
            Connection {
                key,
                service,
                client,
            },
        );
    }

    pub fn key_unbound(&mut self, key: Key) {
        assert!(
            self.keys.remove(&key).is_some(),
            "unbound a key that was not bound"
        );
        self.connections
            .retain(|_, connection| connection.key != Some(key));
    }

    pub fn connection_unbound(&mut self, id: ConnectionId) {
        let Some(Connection {
            key: Some(key),
            service,
            ..
        }) = self.connections.remove(&id)
        else {
            return;
        };
        let clients = self.keys.get_mut(&key).unwrap();
        if self
            .connections
            .values()
            .any(|other| other.key == Some(key) && other.service == service)
        {
            clients.get_mut(&service).unwrap().is_mixed = true;
        } else {
            clients.remove(&service);
        }
    }

    pub fn action(&mut self, action: Action<Object>) {
        match action {
            Action::StartProcess { process, .. } => {
                assert!(
                    self.guests.insert(process, Guest::default()).is_none(),
                    "started twice"
                );
            }
            Action::Kill { process, cause, .. } => {
                self.guests.remove(&process);
                self.saw(match cause {
                    Cause::Killed => "killed",
                    Cause::Updated => "updated",
                    _ => "ended",
                });
            }
            Action::CallbackReady { process, ticket } => {
                assert!(std::mem::replace(&mut self.last_ticket, ticket) < ticket);
                let guest = self
                    .guests
                    .get_mut(&process)
                    .expect("a callback for a dead process");
                guest.tickets.push_back(ticket);
            }
            Action::Connection { connection, event } => {
                let Some(connection) = self.connections.get_mut(&connection) else {
                    return;
                };
                connection.client.on_event(&event);
                if let Some(key) = connection.key {
                    let client = self
                        .keys
                        .get_mut(&key)
                        .unwrap()
                        .get_mut(&connection.service)
                        .unwrap();
                    client.is_mixed |= client.binds > 1;
                    client.on_event(&event);
                }
            }
            Action::WorkerUnused(_) => self.saw("worker-unused"),
            Action::Report(Report::Bound(_)) => self.saw("bound"),
            Action::Report(Report::RestartScheduled { .. }) => self.saw("restart"),
            Action::Report(Report::Leaked { .. }) => self.saw("leak"),
            Action::Report(Report::Barred { caller: None, .. }) => self.saw("process-barred"),
            Action::Report(Report::Barred { .. }) => self.saw("caller-barred"),
            Action::Report(_) | Action::RemoteUnbound(_) | Action::ActivityEnded { .. } => {}
        }
    }

    pub fn callback(&mut self, process: ProcessId, callback: Callback<Object>) {
        match &callback.kind {
            CallbackKind::Service { context, call, .. } => self.service_call(*context, call),
            CallbackKind::Connection { key, name, event } => {
                let clients = self.keys.get_mut(&(process, callback.component, *key));
                let client = clients.and_then(|clients| clients.get_mut(name));
                client
                    .expect("a callback for a key that is not bound")
                    .on_event(event);
                self.saw(match event {
                    ConnectionEvent::Connected(_) => "connected",
                    ConnectionEvent::Disconnected(Cause::Replaced) => "replaced",
                    ConnectionEvent::Disconnected(_) => "disconnected",
                    ConnectionEvent::NullBinding => "null",
                    ConnectionEvent::BindingDied(_) => "died",
                });
            }
            _ => {}
        }
        self.guests.get_mut(&process).unwrap().running = Some(callback);
    }

    fn service_call(&mut self, context: ContextId, call: &ServiceCall) {
        if let ServiceCall::Create = call {
            assert!(
                self.instances
                    .insert(context, Instance::default())
                    .is_none(),
                "created twice"
            );
            return self.saw("create");
        }
        let instance = self
            .instances
            .get_mut(&context)
            .expect("a callback before on-create");
        assert!(!instance.destroyed, "{call:?} after on-destroy");
        let mut set_state =
            |intent: &Intent, state| instance.bindings.insert(intent.action.clone(), state);
        match call {
            ServiceCall::Create => unreachable!(),
            ServiceCall::Bind(intent) => assert_eq!(set_state(intent, BindState::Bound), None),
            ServiceCall::Unbind(intent) => {
                assert_eq!(
                    set_state(
                        intent,
                        BindState::Unbound {
                            wants_rebind: false
                        }
                    ),
                    Some(BindState::Bound)
                );
            }
            ServiceCall::Rebind(intent) => {
                assert_eq!(
                    set_state(intent, BindState::Bound),
                    Some(BindState::Unbound { wants_rebind: true })
                );
                self.saw("rebind");
            }
            ServiceCall::StartCommand {
                start_id, flags, ..
            } => {
                assert!(std::mem::replace(&mut instance.last_start_id, *start_id) < *start_id);
                self.saw(match (flags.retry, flags.redelivery) {
                    (true, _) => "retry",
                    (_, true) => "redelivery",
                    _ => "start",
                });
            }
            ServiceCall::Destroy => {
                assert!(
                    !instance
                        .bindings
                        .values()
                        .any(|state| *state == BindState::Bound),
                    "on-unbind is owed"
                );
                instance.destroyed = true;
            }
        }
    }

    pub fn answered(&mut self, callback: &Callback<Object>, answer: &CallbackResult<Object>) {
        if let CallbackKind::Service {
            context,
            call: ServiceCall::Unbind(intent),
            ..
        } = &callback.kind
        {
            let state = BindState::Unbound {
                wants_rebind: matches!(answer, CallbackResult::Rebind(true)),
            };
            self.instances
                .get_mut(context)
                .unwrap()
                .bindings
                .insert(intent.action.clone(), state);
        }
    }

    /// Once a guest has run all its callbacks, its state must match the manager's records.
    pub fn compare_with(&mut self, manager: &Manager<Object>) {
        let asked_for = manager.processes.iter();
        let asked_for = asked_for.filter(|(_, it)| {
            it.role.runs_here() && !matches!(it.stage, ProcessStage::Held { .. })
        });
        assert_eq!(asked_for.clone().count(), self.guests.len());
        for (process, record) in asked_for {
            let tickets = &self.guests[&process].tickets;
            assert!(
                record
                    .queue
                    .waiting
                    .keys()
                    .all(|ticket| tickets.contains(ticket)),
                "unannounced callback"
            );
        }

        self.connections
            .retain(|&id, _| manager.connections.contains_key(id));
        assert_eq!(self.connections.len(), manager.connections.len());
        self.keys.retain(|key, _| {
            manager
                .processes
                .get(key.0)
                .is_some_and(|it| it.keys.contains_key(&(key.1, key.2)))
        });
        for (&id, connection) in &self.connections {
            let held = |id| match manager.connections[id].holds {
                BindResult::Binder(binder) => Some(binder),
                _ => None,
            };
            let Some(key) = connection.key else {
                assert_eq!(connection.client.holds, held(id));
                continue;
            };
            let client = &self.keys[&key][&connection.service];
            if client.is_mixed || !self.guests[&key.0].tickets.is_empty() {
                continue;
            }
            if client.binds == 1 {
                assert_eq!(client.holds, held(id));
            } else if client.holds.is_some() {
                let mut siblings = self
                    .connections
                    .iter()
                    .filter(|(_, other)| other.key == Some(key));
                assert!(
                    siblings.any(|(&id, _)| held(id) == client.holds),
                    "the guest holds a lost binder"
                );
            }
        }
    }
}
