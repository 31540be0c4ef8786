//! The client's side of connections to other hosts: the choice of a host, events and failover.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use bindery_manager::{
    BindOptions, Cause, ComponentName, ConnectionEvent, ConnectionId, Intent, ManagerError,
};
use bindery_wire::{Event, HostName, ManagerRequest, ManagerResponse, Message, Violation};
use tokio::sync::oneshot;

use super::exchange::{Exchange, random};
use super::processes::ProcessProxy;
use super::references::NodeProxy;
use super::session::{PendingRequest, Session};
use crate::kernel::call::NodeRef;
use crate::kernel::process::Process;

/// A bind to a service on another host. It is kept so that it can be repeated if that host is lost.
pub(super) struct RemoteBind {
    pub connection: ConnectionId,
    pub client: Arc<Process>,
    pub service: ComponentName,
    pub intent: Intent,
    pub options: BindOptions,
}

/// Connections with equal keys go to the same host, because they share a binding or a named
/// instance.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct AffinityKey {
    service: ComponentName,
    user: u32,
    /// The calling package, and the instance's name.
    instance: Option<(Arc<str>, String)>,
    intent: Option<([Option<String>; 3], BTreeSet<String>)>,
}

impl RemoteBind {
    pub fn affinity_key(&self) -> AffinityKey {
        let Intent {
            action,
            data,
            mime_type,
            categories,
            user,
            ..
        } = self.intent.clone();
        let instance = self
            .options
            .instance
            .clone()
            .map(|name| (self.client.package_name.clone(), name));
        AffinityKey {
            service: self.service.clone(),
            user: user.unwrap_or(self.client.identity.user),
            intent: instance
                .is_none()
                .then(|| ([action, data, mime_type], categories.into_iter().collect())),
            instance,
        }
    }
}

/// One attempt to bind on a given host.
struct Attempt {
    remote_bind: Arc<RemoteBind>,
    session: u64,
    /// Whether the host has accepted the bind. Until it has, the requester handles any failure.
    accepted: bool,
    /// The service's process, which counts the client as bound to it.
    serving: Option<Arc<Process>>,
    /// The session that the binder's proxy belongs to, which may differ from `session`.
    binder_via: Option<u64>,
}

#[derive(Default)]
pub(super) struct Bindings {
    /// Each connection that is still bound here, with the number of its current attempt.
    connections: HashMap<ConnectionId, Option<u64>>,
    attempts: HashMap<u64, Attempt>,
    /// The host chosen for each key, and the number of attempts that use it.
    affinities: HashMap<AffinityKey, (HostName, usize)>,
    /// Starts at random, so that clients do not all pick the same host first.
    round_robin: Option<usize>,
}

impl Attempt {
    fn set_serving(&mut self, process: Option<Arc<Process>>) {
        let client = self.remote_bind.client.serial;
        if let Some(proxy) = self.serving.as_ref().and_then(|it| ProcessProxy::of(it)) {
            let mut clients = proxy.clients.lock();
            match clients.get_mut(&client) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(clients.remove(&client)),
            }
        }
        self.serving = process;
        if let Some(proxy) = self.serving.as_ref().and_then(|it| ProcessProxy::of(it)) {
            *proxy.clients.lock().entry(client).or_default() += 1;
        }
    }
}

impl Bindings {
    pub fn add_connection(&mut self, connection: ConnectionId) {
        self.connections.insert(connection, None);
    }

    pub fn is_bound(&self, connection: ConnectionId) -> bool {
        self.connections.contains_key(&connection)
    }

    fn end_attempt(&mut self, number: u64) -> Option<Attempt> {
        let mut attempt = self.attempts.remove(&number)?;
        attempt.set_serving(None);
        self.connections
            .entry(attempt.remote_bind.connection)
            .and_modify(|current| *current = None);
        let affinity_key = attempt.remote_bind.affinity_key();
        match self.affinities.get_mut(&affinity_key) {
            Some((_, attempts)) if *attempts > 1 => *attempts -= 1,
            _ => drop(self.affinities.remove(&affinity_key)),
        }
        Some(attempt)
    }
}

pub(super) type ResponseReceiver = oneshot::Receiver<Result<ManagerResponse, ManagerError>>;

impl Exchange {
    pub fn send_request(
        &mut self,
        host: &HostName,
        caller: &Process,
        mut intent: Intent,
        request: ManagerRequest,
    ) -> ResponseReceiver {
        let request_id = self.next_number();
        let binding = if let ManagerRequest::Bind { connection, .. } = request {
            Some(connection)
        } else {
            None
        };
        // Naming one's own user needs no permission.
        intent.user.take_if(|user| *user == caller.identity.user);
        let (response, receiver) = oneshot::channel();
        let session = self.session_with(host);
        let process = session.export_process(caller);
        session.send(&Message::Request {
            request_id,
            process,
            intent,
            request,
        });

        session
            .pending_requests
            .retain(|_, pending| !pending.response.is_closed() || pending.binding.is_some());
        session
            .pending_requests
            .insert(request_id, PendingRequest { binding, response });
        receiver
    }

    pub fn handle_response(
        &mut self,
        session: &mut Session,
        request_id: u64,
        response: Result<ManagerResponse, ManagerError>,
    ) -> Result<(), Violation> {
        let Some(pending) = session.pending_requests.remove(&request_id) else {
            return Ok(());
        };
        match (pending.binding, &response) {
            (Some(number), Ok(_)) => {
                if let Some(attempt) = self.bindings.attempts.get_mut(&number) {
                    attempt.accepted = true;
                    let connection = attempt.remote_bind.connection;
                    self.system.manage(|manager, _| {
                        manager.set_remote_host(connection, session.host.text().clone())
                    });
                }
            }
            (Some(number), Err(_)) => drop(self.bindings.end_attempt(number)),
            (None, _) => {}
        }
        let _ = pending.response.send(response);
        Ok(())
    }

    /// Binds on the host that has this binding already, or else on one of `hosts` in turn.
    /// None if the connection has been unbound meanwhile.
    pub fn attempt(
        &mut self,
        remote_bind: Arc<RemoteBind>,
        hosts: &[HostName],
    ) -> Option<ResponseReceiver> {
        if let Some(earlier) = *self.bindings.connections.get(&remote_bind.connection)? {
            self.abandon_attempt(earlier);
        }
        let bindings = &mut self.bindings;
        let (host, attempts) = bindings
            .affinities
            .entry(remote_bind.affinity_key())
            .or_insert_with(|| {
                let round_robin = bindings
                    .round_robin
                    .get_or_insert_with(|| random() as u16 as usize);
                *round_robin += 1;
                (hosts[*round_robin % hosts.len()].clone(), 0)
            });
        *attempts += 1;
        let (host, number) = (host.clone(), self.next_number());
        let BindOptions { flags, instance } = remote_bind.options.clone();
        let request = ManagerRequest::Bind {
            connection: number,
            flags: flags.bits(),
            instance,
        };
        let receiver = self.send_request(
            &host,
            &remote_bind.client,
            remote_bind.intent.clone(),
            request,
        );
        let session = self.session_with(&host).id;
        self.bindings
            .connections
            .insert(remote_bind.connection, Some(number));
        self.bindings.attempts.insert(
            number,
            Attempt {
                remote_bind,
                session,
                accepted: false,
                serving: None,
                binder_via: None,
            },
        );
        Some(receiver)
    }

    fn abandon_attempt(&mut self, number: u64) -> Option<Attempt> {
        let attempt = self.bindings.end_attempt(number)?;
        if let Some(session) = self.session(attempt.session) {
            session.send(&Message::Unbind { connection: number });
        }
        Some(attempt)
    }

    pub fn forget_binding(&mut self, connection: ConnectionId) {
        if let Some(Some(number)) = self.bindings.connections.remove(&connection) {
            self.abandon_attempt(number);
        }
    }

    pub fn binding_event(
        &mut self,
        session: &mut Session,
        number: u64,
        event: Event,
    ) -> Result<(), Violation> {
        // Import the references even if the connection is gone, so that they get released.
        let (event, service) = match event {
            Event::Up { binder, service } => {
                let binder = binder
                    .map(|binder| self.import(session, binder))
                    .transpose()?;
                let service = self.import(session, service)?;
                if !service.is_service()
                    || service.remote.is_none()
                    || binder.as_ref().is_some_and(|it| !it.is_object())
                {
                    return Err(Violation(
                        "it connected a client to something that is not a service",
                    ));
                }
                (
                    Some(binder.map_or(ConnectionEvent::NullBinding, ConnectionEvent::Connected)),
                    Some(service),
                )
            }
            Event::Disconnected(cause) => (Some(ConnectionEvent::Disconnected(cause)), None),
            Event::Died(cause) => (Some(ConnectionEvent::BindingDied(cause)), None),
            Event::Evicted => (None, None),
        };
        let Some(attempt) = self
            .bindings
            .attempts
            .get_mut(&number)
            .filter(|it| it.session == session.id)
        else {
            return Ok(());
        };
        attempt.set_serving(service.as_ref().map(|service| service.owner.clone()));
        attempt.binder_via = match &event {
            Some(ConnectionEvent::Connected(binder)) => {
                NodeProxy::of(binder).map(|proxy| proxy.session)
            }
            _ => None,
        };
        let connection = attempt.remote_bind.connection;
        // A dead connection must not pin new connections to its host.
        if let Some(ConnectionEvent::BindingDied(_)) = event {
            self.bindings.end_attempt(number);
            session.send(&Message::Unbind { connection: number });
        }
        match event {
            Some(event) => self.notify_client(connection, event, service),
            None => {
                self.directory.forget(&session.host);
                self.fail_over(number, Cause::Stopped);
            }
        }
        Ok(())
    }

    pub fn notify_client(
        &self,
        connection: ConnectionId,
        event: ConnectionEvent<NodeRef>,
        service: Option<NodeRef>,
    ) {
        self.system.with_records(|records, now| {
            records.set_remote_service(connection, service);
            records.manager.remote_event(connection, event, now);
        });
    }

    pub fn fail_over_bindings(&mut self, session: u64, cause: Cause) {
        let theirs = self.bindings.attempts.iter().filter(|(_, attempt)| {
            attempt.session == session || attempt.binder_via == Some(session)
        });
        for number in theirs.map(|(number, _)| *number).collect::<BTreeSet<_>>() {
            self.fail_over(number, cause);
        }
    }

    fn fail_over(&mut self, number: u64, cause: Cause) {
        if let Some(Attempt {
            remote_bind,
            accepted: true,
            ..
        }) = self.abandon_attempt(number)
        {
            self.notify_client(
                remote_bind.connection,
                ConnectionEvent::Disconnected(cause),
                None,
            );
            self.system.spawn(self.network.clone().rebind(remote_bind));
        }
    }
}
