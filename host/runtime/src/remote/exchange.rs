//! The task that owns every session: it opens them, reads and writes their frames, keeps their
//! leases, and ends them.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bindery_wire::{HostName, Message, Packet, Violation};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior};

use super::bindings::Bindings;
use super::calls::Pending;
use super::directory::Directory;
use super::liveness::{HEARTBEATS_PER_LEASE, Liveness};
use super::session::Session;
use super::transport::{Incoming, Outgoing, Transport};
use super::{Mailbox, Network, Work};
use crate::kernel::call::WeakNode;
use crate::kernel::system::System;
use crate::model::{Cause, EventKind};

const MAX_SESSIONS: usize = 4096;
/// The most work items that are handled before their output is sent.
const MAX_BATCH: usize = 64;
/// Space for a message's own fields and its handles, or for an interface's types.
const MESSAGE_OVERHEAD: usize = 4 << 20;

pub(super) struct Exchange {
    pub system: Arc<System>,
    pub me: HostName,
    pub network: Network,
    pub offered: BTreeSet<String>,
    pub directory: Directory,
    pub sessions: HashMap<u64, Session>,
    /// The sessions that this host opened, as a client.
    opened: HashMap<HostName, u64>,
    /// Sessions that may have something to send.
    written: Vec<u64>,
    pub bindings: Bindings,
    /// Calls to other hosts that await a reply or, if one-way, a `Dequeued`.
    pub pending: HashMap<u64, Pending>,
    /// One proxy for each remote node, whichever session it came by. The key is the node's home.
    pub proxies: HashMap<(HostName, u64), WeakNode>,
    last_number: u64,
    pub transport: Transport,
    pub liveness: Liveness,
    pub stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Joined,
    /// No process runs any more, and what they sent is being delivered.
    Leaving,
    Left,
}

pub(super) fn random() -> u64 {
    RandomState::new().hash_one(std::time::SystemTime::now())
}

impl Exchange {
    pub fn start(
        system: &Arc<System>,
        me: HostName,
        (offered, wanted): (BTreeSet<String>, BTreeSet<String>),
        transport: Transport,
        incoming: impl futures::Stream<Item = Incoming> + Send + Unpin + 'static,
    ) -> Network {
        let (sender, work) = mpsc::unbounded_channel();
        let network = Network {
            mailbox: Mailbox(sender),
            wanted: Arc::new(wanted),
        };
        let exchange = Self {
            system: system.clone(),
            me,
            network: network.clone(),
            offered,
            directory: Directory::new(),
            sessions: HashMap::new(),
            opened: HashMap::new(),
            written: Vec::new(),
            bindings: Bindings::default(),
            pending: HashMap::new(),
            proxies: HashMap::new(),
            last_number: 0,
            transport,
            liveness: Liveness::new(Instant::now()),
            stage: Stage::Joined,
        };
        system.spawn(exchange.run(work, incoming));
        network
    }

    async fn run(
        mut self,
        mut work: mpsc::UnboundedReceiver<Work>,
        mut incoming: impl futures::Stream<Item = Incoming> + Unpin,
    ) {
        use futures::StreamExt;
        let mut heartbeat =
            tokio::time::interval(self.system.config().timeouts.lease / HEARTBEATS_PER_LEASE);
        heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.discover_hosts();
        while self.stage != Stage::Left {
            tokio::select! {
                Some(first) = work.recv() => first(&mut self),
                Some(incoming) = incoming.next() => self.receive(incoming),
                _ = heartbeat.tick() => {
                    // If this host was stalled, other hosts' frames are waiting. Read them before
                    // leases expire.
                    let waiting = std::iter::from_fn(|| futures::FutureExt::now_or_never(incoming.next())?);
                    waiting.take(MAX_BATCH).for_each(|incoming| self.receive(incoming));
                    self.heartbeat();
                }
            }
            for next in std::iter::from_fn(|| work.try_recv().ok()).take(MAX_BATCH) {
                next(&mut self);
            }
            self.flush();
        }
    }

    pub fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    /// Returns the session if it is still open, and marks it for the next flush.
    pub fn session(&mut self, id: u64) -> Option<&mut Session> {
        if self.written.last() != Some(&id) {
            self.written.push(id);
        }
        self.sessions.get_mut(&id)
    }

    pub fn session_with(&mut self, host: &HostName) -> &mut Session {
        let id = *self.opened.entry(host.clone()).or_insert_with(random);
        self.written.push(id);
        self.sessions
            .entry(id)
            .or_insert_with(|| Session::new(id, host.clone(), self.network.mailbox.clone()))
    }

    pub fn broadcast(&self, packet: &Packet) {
        self.transport.send(Outgoing::ToAll(packet.encode()));
    }

    fn receive(&mut self, incoming: Incoming) {
        match incoming {
            Incoming::NoResponders { session } => self.close(session, "it has left"),
            Incoming::Connected => {
                self.send_echo();
                self.discover_hosts();
            }
            Incoming::Unreachable => {
                if self.liveness.set_unreachable() {
                    self.announce_if_offering();
                }
            }
            // A malformed packet has no known sender. If it was a frame, the gap ends its session.
            Incoming::Packet(bytes) => {
                if let Ok(packet) = Packet::decode(&bytes) {
                    self.read_packet(packet);
                }
            }
        }
    }

    fn read_packet(&mut self, packet: Packet) {
        match packet {
            Packet::Discover => self.announce_if_offering(),
            Packet::Offers { host, packages } => self.note_offers(host, packages),
            Packet::Frame {
                from,
                session,
                number,
                bytes,
            } => {
                if let Err(Violation(why)) = self.read_frame(from, session, number, bytes) {
                    self.close(session, why);
                }
            }
            Packet::Close {
                from,
                session,
                leaving,
            } => match self.sessions.get(&session) {
                Some(known) if known.host == from => {
                    self.end(session, (!leaving).then_some("it ended the session"));
                }
                _ => self.ping_answered(&from, session),
            },
            Packet::Echo(stamp) => {
                if self.liveness.note_echo(stamp, Instant::now()) {
                    self.discover_hosts();
                }
                self.expire_leases();
            }
        }
    }

    fn ping_answered(&mut self, from: &HostName, token: u64) {
        // A window can double in one round trip, so this keeps queues within about one heartbeat.
        let max_delay = self.system.config().timeouts.lease / HEARTBEATS_PER_LEASE / 2;
        let now = Instant::now();
        for session in self.sessions.values_mut().filter(|it| it.host == *from) {
            if session.window.answered(token, now, max_delay) {
                return self.transport.send_unsent(&self.me, session);
            }
        }
    }

    fn read_frame(
        &mut self,
        from: HostName,
        id: u64,
        number: u64,
        bytes: &[u8],
    ) -> Result<(), Violation> {
        let now = Instant::now();
        self.liveness.note_packet(now);
        if number == 0 && !self.offered.is_empty() && self.sessions.len() < MAX_SESSIONS {
            self.sessions
                .entry(id)
                .or_insert_with(|| Session::new(id, from.clone(), self.network.mailbox.clone()));
        }
        let Some(session) = self
            .sessions
            .get_mut(&id)
            .filter(|session| session.host == from)
        else {
            self.send_close(from, id);
            return Ok(());
        };
        if number != session.frames_read {
            return Err(Violation("a frame from it was lost"));
        }
        session.frames_read += 1;
        session.last_heard = now;
        let mut reader = mem::take(&mut session.reader);
        let limit = self.system.config().largest_message() + MESSAGE_OVERHEAD;
        reader.read(bytes, limit, |message| self.handle(id, message))?;
        if let Some(session) = self.sessions.get_mut(&id) {
            session.reader = reader;
        }
        Ok(())
    }

    /// Takes a session out of the map, so that `work` can borrow both it and the exchange. Returns
    /// `None` if the session has ended.
    pub fn with_session<T>(
        &mut self,
        id: u64,
        work: impl FnOnce(&mut Self, &mut Session) -> T,
    ) -> Option<T> {
        self.session(id)?;
        let mut session = self.sessions.remove(&id)?;
        let outcome = work(self, &mut session);
        self.sessions.insert(id, session);
        Some(outcome)
    }

    fn handle(&mut self, id: u64, message: Message) -> Result<(), Violation> {
        // Once this host is leaving, the manager's records are gone and there is nobody to notify.
        if self.stage != Stage::Joined && !matches!(message, Message::Dequeued { .. }) {
            return Ok(());
        }
        let handled = self.with_session(id, |this, session| match message {
            Message::Process {
                process,
                identity,
                requested_permissions,
                limits,
            } => this.import_process(session, process, identity, requested_permissions, limits),
            Message::ProcessDied { process, cause } => {
                this.remote_process_died(session, process, cause)
            }
            Message::FunctionTable {
                table,
                descriptor,
                functions,
            } => this.import_function_table(session, table, &descriptor, functions),
            Message::Release { node, times } => session.release(node, times),
            Message::Request {
                request_id,
                process,
                intent,
                request,
            } => this.handle_request(session, request_id, process, intent, request),
            Message::Response {
                request_id,
                response,
            } => this.handle_response(session, request_id, response),
            Message::Unbind { connection } => this.unbind_served(session, connection),
            Message::Event { connection, event } => this.binding_event(session, connection, event),
            Message::Call {
                call,
                sender,
                target,
                function,
                delivery,
                args,
            } => this.handle_call(session, call, (sender, target, function), delivery, args),
            Message::Reply { call, reply } => this.handle_reply(session, call, reply),
            Message::Cancel { call } => session.cancel(call),
            Message::Dequeued { call } => this.handle_dequeued(session, call),
        });
        handled.unwrap_or(Ok(()))
    }

    pub fn flush(&mut self) {
        let mut is_held_back = false;
        for id in mem::take(&mut self.written) {
            if let Some(session) = self.sessions.get_mut(&id) {
                self.transport.send_unsent(&self.me, session);
                is_held_back |= !session.unsent().is_empty();
            }
        }
        if is_held_back {
            self.limit_unsent();
        }
    }

    /// Limits the unsent bytes of all sessions together: each sender has a limit, but there may be
    /// many senders. It closes the session with the largest backlog. One message alone always fits.
    fn limit_unsent(&mut self) {
        let config = &self.system.config();
        let limit =
            (config.limits.total_memory / 4).max(config.largest_message() + MESSAGE_OVERHEAD);
        let unsent = self.sessions.values().map(|it| (it.unsent().len(), it.id));
        let total: usize = unsent.clone().map(|(bytes, _)| bytes).sum();
        if total > limit
            && let Some((_, id)) = unsent.max()
        {
            self.close(
                id,
                "too much is waiting to be sent; see `limits.total-memory`",
            );
        }
    }

    fn send_close(&self, host: HostName, session: u64) {
        // Every frame of an unknown session causes a `Close`, so skip it when the queue is long.
        if self.transport.queued() < MESSAGE_OVERHEAD {
            self.transport.send_close(&self.me, host, session, false);
        }
    }

    pub fn close(&mut self, id: u64, why: &str) {
        if let Some(session) = self.sessions.get(&id) {
            self.send_close(session.host.clone(), id);
            self.end(id, Some(why));
        }
    }

    /// Ends a session, and treats every process of the other host as dead. `failure` is `None` if
    /// either host is shutting down gracefully.
    pub fn end(&mut self, id: u64, failure: Option<&str>) {
        tracing::debug!(session = id, ?failure, "ending a session");
        let Some(session) = self.sessions.remove(&id) else {
            return;
        };
        // The last frames of a host that is leaving must still go.
        if self.stage == Stage::Joined || failure.is_some() {
            session.open.store(false, Relaxed);
        }
        let is_client = self.opened.get(&session.host) == Some(&id);
        if is_client {
            self.opened.remove(&session.host);
            self.directory.forget(&session.host);
            // The host may still be alive, with instances that must not be created again elsewhere.
            self.discover_hosts();
        }
        let (cause, reason) = match failure {
            Some(why) => {
                let (host, reason) = (session.host.text().to_string(), why.to_owned());
                self.system.announce(
                    self.system
                        .event(None, EventKind::HostLost { host, reason }),
                );
                (Cause::Unreachable, format!("its host was lost: {why}"))
            }
            None => (Cause::Stopped, "its host or this one stopped".to_owned()),
        };
        self.report_unconfirmed(&session, is_client, failure);
        session.running.values().for_each(|(task, _)| task.abort());
        for remote_process in session.remote_processes.values() {
            remote_process.end_remote(cause, reason.clone());
        }
        self.fail_calls(id);
        self.fail_over_bindings(id, cause);
    }
}
