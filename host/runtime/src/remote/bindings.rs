//! The client's side of connections to other hosts: where each is placed, and what it hears.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use bindery_manager::{
    BindOptions, Cause, ComponentName, ConnectionEvent, ConnectionId, Intent, ManagerError,
};
use bindery_wire::{Answer, Event, HostName, Message, Question, Violation};
use tokio::sync::oneshot;

use super::exchange::{Exchange, random};
use super::peers::Peer;
use super::references::Proxy;
use super::session::{Asked, Session};
use crate::kernel::call::NodeRef;
use crate::kernel::process::Process;

/// A bind, as it is repeated whenever its host is lost.
pub(super) struct RemoteBind {
    pub connection: ConnectionId,
    pub client: Arc<Process>,
    pub service: ComponentName,
    pub intent: Intent,
    pub options: BindOptions,
}

/// Connections that agree in this share a host: they are one binding, or one named instance.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Place {
    service: ComponentName,
    user: u32,
    /// The calling package, and the name.
    instance: Option<(Arc<str>, String)>,
    intent: Option<([Option<String>; 3], BTreeSet<String>)>,
}

impl RemoteBind {
    pub fn place(&self) -> Place {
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
        Place {
            service: self.service.clone(),
            user: user.unwrap_or(self.client.identity.user),
            intent: instance
                .is_none()
                .then(|| ([action, data, mime_type], categories.into_iter().collect())),
            instance,
        }
    }
}

/// One attempt to have a wish met by one host.
struct Attempt {
    wish: Arc<RemoteBind>,
    session: u64,
    /// Until then, whoever asked deals with a failure.
    accepted: bool,
    /// The service's process, which counts the client as bound to it.
    serving: Option<Arc<Process>>,
    /// The session that its binder came by, which may be another one.
    binder_via: Option<u64>,
}

#[derive(Default)]
pub(super) struct Bindings {
    /// Each connection that is still bound here, with the number of its current attempt.
    wanted: HashMap<ConnectionId, Option<u64>>,
    attempts: HashMap<u64, Attempt>,
    /// Each with how many attempts keep it there.
    places: HashMap<Place, (HostName, usize)>,
    /// Starts anywhere, so that many clients spread as one does.
    turn: Option<usize>,
}

impl Attempt {
    fn set_serving(&mut self, process: Option<Arc<Process>>) {
        let client = self.wish.client.serial;
        if let Some(peer) = self.serving.as_ref().and_then(|it| Peer::of(it)) {
            let mut clients = peer.clients.lock();
            match clients.get_mut(&client) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(clients.remove(&client)),
            }
        }
        self.serving = process;
        if let Some(peer) = self.serving.as_ref().and_then(|it| Peer::of(it)) {
            *peer.clients.lock().entry(client).or_default() += 1;
        }
    }
}

impl Bindings {
    pub fn want(&mut self, connection: ConnectionId) {
        self.wanted.insert(connection, None);
    }

    pub fn is_wanted(&self, connection: ConnectionId) -> bool {
        self.wanted.contains_key(&connection)
    }

    fn end_attempt(&mut self, number: u64) -> Option<Attempt> {
        let mut attempt = self.attempts.remove(&number)?;
        attempt.set_serving(None);
        self.wanted
            .entry(attempt.wish.connection)
            .and_modify(|current| *current = None);
        let place = attempt.wish.place();
        match self.places.get_mut(&place) {
            Some((_, attempts)) if *attempts > 1 => *attempts -= 1,
            _ => drop(self.places.remove(&place)),
        }
        Some(attempt)
    }
}

pub(super) type Answered = oneshot::Receiver<Result<Answer, ManagerError>>;

impl Exchange {
    pub fn ask(
        &mut self,
        host: &HostName,
        caller: &Process,
        mut intent: Intent,
        question: Question,
    ) -> Answered {
        let ask = self.next_number();
        let binding = if let Question::Bind { connection, .. } = question {
            Some(connection)
        } else {
            None
        };
        // Naming one's own user needs no permission.
        intent.user.take_if(|user| *user == caller.identity.user);
        let (answer, answered) = oneshot::channel();
        let session = self.session_with(host);
        let process = session.introduce(caller);
        session.send(&Message::Ask {
            ask,
            process,
            intent,
            question,
        });

        session
            .asked
            .retain(|_, asked| !asked.answer.is_closed() || asked.binding.is_some());
        session.asked.insert(ask, Asked { binding, answer });
        answered
    }

    pub fn answered(
        &mut self,
        session: &mut Session,
        ask: u64,
        answer: Result<Answer, ManagerError>,
    ) -> Result<(), Violation> {
        let Some(asked) = session.asked.remove(&ask) else {
            return Ok(());
        };
        match (asked.binding, &answer) {
            (Some(number), Ok(_)) => {
                if let Some(attempt) = self.bindings.attempts.get_mut(&number) {
                    attempt.accepted = true;
                    let connection = attempt.wish.connection;
                    self.system.manage(|manager, _| {
                        manager.set_remote_host(connection, session.host.text().clone())
                    });
                }
            }
            (Some(number), Err(_)) => drop(self.bindings.end_attempt(number)),
            (None, _) => {}
        }
        let _ = asked.answer.send(answer);
        Ok(())
    }

    /// Binds on the host that has this binding already, or else on one of `hosts` in turn.
    /// None if the connection has been unbound meanwhile.
    pub fn attempt(&mut self, wish: Arc<RemoteBind>, hosts: &[HostName]) -> Option<Answered> {
        if let Some(earlier) = *self.bindings.wanted.get(&wish.connection)? {
            self.abandon_attempt(earlier);
        }
        let bindings = &mut self.bindings;
        let (host, attempts) = bindings.places.entry(wish.place()).or_insert_with(|| {
            let turn = bindings
                .turn
                .get_or_insert_with(|| random() as u16 as usize);
            *turn += 1;
            (hosts[*turn % hosts.len()].clone(), 0)
        });
        *attempts += 1;
        let (host, number) = (host.clone(), self.next_number());
        let BindOptions { flags, instance } = wish.options.clone();
        let question = Question::Bind {
            connection: number,
            flags: flags.bits(),
            instance,
        };
        let answered = self.ask(&host, &wish.client, wish.intent.clone(), question);
        let session = self.session_with(&host).id;
        self.bindings.wanted.insert(wish.connection, Some(number));
        self.bindings.attempts.insert(
            number,
            Attempt {
                wish,
                session,
                accepted: false,
                serving: None,
                binder_via: None,
            },
        );
        Some(answered)
    }

    fn abandon_attempt(&mut self, number: u64) -> Option<Attempt> {
        let attempt = self.bindings.end_attempt(number)?;
        if let Some(session) = self.session(attempt.session) {
            session.send(&Message::Unbind { connection: number });
        }
        Some(attempt)
    }

    pub fn forget_binding(&mut self, connection: ConnectionId) {
        if let Some(Some(number)) = self.bindings.wanted.remove(&connection) {
            self.abandon_attempt(number);
        }
    }

    pub fn binding_event(
        &mut self,
        session: &mut Session,
        number: u64,
        event: Event,
    ) -> Result<(), Violation> {
        // Its references are taken even if the connection is gone, so that they are released.
        let (event, service) = match event {
            Event::Up { binder, service } => {
                let binder = binder
                    .map(|binder| self.import(session, binder))
                    .transpose()?;
                let service = self.import(session, service)?;
                if !service.is_service()
                    || service.proxy.is_none()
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
                Proxy::of(binder).map(|proxy| proxy.session)
            }
            _ => None,
        };
        let connection = attempt.wish.connection;
        // A dead connection must not hold new ones to its host.
        if let Some(ConnectionEvent::BindingDied(_)) = event {
            self.bindings.end_attempt(number);
            session.send(&Message::Unbind { connection: number });
        }
        match event {
            Some(event) => self.tell(connection, event, service),
            None => {
                self.directory.forget(&session.host);
                self.orphan(number, Cause::Stopped);
            }
        }
        Ok(())
    }

    pub fn tell(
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

    pub fn orphan_bindings(&mut self, session: u64, cause: Cause) {
        let theirs = self.bindings.attempts.iter().filter(|(_, attempt)| {
            attempt.session == session || attempt.binder_via == Some(session)
        });
        for number in theirs.map(|(number, _)| *number).collect::<BTreeSet<_>>() {
            self.orphan(number, cause);
        }
    }

    fn orphan(&mut self, number: u64, cause: Cause) {
        if let Some(Attempt {
            wish,
            accepted: true,
            ..
        }) = self.abandon_attempt(number)
        {
            self.tell(wish.connection, ConnectionEvent::Disconnected(cause), None);
            self.system.spawn(self.network.clone().rebind(wish));
        }
    }
}
