//! The task that owns every session: it opens them, reads and writes their frames, keeps their
//! leases, and ends them.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, MissedTickBehavior};

use super::bindings::Bindings;
use super::calls::Pending;
use super::directory::Directory;
use super::framing::Violation;
use super::session::Session;
use super::transport::{Incoming, Outgoing, Transport};
use super::wire::{HostName, Message, Packet};
use super::{Mailbox, Network, Work};
use crate::route::WeakNode;
use crate::system::System;
use crate::{Cause, EventKind};

const MOST_SESSIONS: usize = 4096;
/// How many times in one lease a host shows that it is alive.
pub(super) const BEATS_PER_LEASE: u32 = 5;
/// How much work is done before what it wrote is sent.
const BATCH: usize = 64;
/// Room for a message's own fields and its handles, or for an interface's types.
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
    /// Calls to other hosts that have not been answered or taken.
    pub pending: HashMap<u64, Pending>,
    /// One proxy for each node of another host, by its home, however it came here.
    pub proxies: HashMap<(HostName, u64), WeakNode>,
    last_number: u64,
    transport: Transport,
    left: bool,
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
            left: false,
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
        let mut beat = tokio::time::interval(self.system.config.timeouts.lease / BEATS_PER_LEASE);
        beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.look_around();
        while !self.left {
            tokio::select! {
                Some(first) = work.recv() => first(&mut self),
                Some(incoming) = incoming.next() => self.receive(incoming),
                _ = beat.tick() => {
                    // If this host itself was held up, the others' frames are waiting to be read.
                    let waiting = std::iter::from_fn(|| futures::FutureExt::now_or_never(incoming.next())?);
                    waiting.take(BATCH).for_each(|incoming| self.receive(incoming));
                    self.beat();
                }
            }
            for next in std::iter::from_fn(|| work.try_recv().ok()).take(BATCH) {
                next(&mut self);
            }
            self.flush();
        }
    }

    pub fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    /// The session, if it is still open, noted as having something to send.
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
            Incoming::Nobody { session } => self.close(session, "it has left"),
            Incoming::Connected { largest_packet } => {
                self.transport.largest_packet = largest_packet;
                self.look_around();
            }
            // What cannot be read names no sender. If it was a frame, the gap ends its session.
            Incoming::Packet(bytes) => match Packet::decode(&bytes) {
                Ok(Packet::Who) => self.announce_if_offering(),
                Ok(Packet::Offers { host, packages }) => self.note_offers(host, packages),
                Ok(Packet::Frame {
                    from,
                    session,
                    number,
                    bytes,
                }) => {
                    if let Err(Violation(why)) = self.read_frame(from, session, number, bytes) {
                        self.close(session, why);
                    }
                }
                Ok(Packet::Close {
                    from,
                    session,
                    leaving,
                }) if self
                    .sessions
                    .get(&session)
                    .is_some_and(|it| it.host == from) =>
                {
                    self.end(session, (!leaving).then_some("it ended the session"));
                }
                Ok(Packet::Close { .. }) | Err(_) => {}
            },
        }
    }

    fn read_frame(
        &mut self,
        from: HostName,
        id: u64,
        number: u64,
        bytes: &[u8],
    ) -> Result<(), Violation> {
        if number == 0 && !self.offered.is_empty() && self.sessions.len() < MOST_SESSIONS {
            self.sessions
                .entry(id)
                .or_insert_with(|| Session::new(id, from.clone(), self.network.mailbox.clone()));
        }
        let Some(session) = self
            .sessions
            .get_mut(&id)
            .filter(|session| session.host == from)
        else {
            self.say_closed(from, id);
            return Ok(());
        };
        if number != session.frames_read {
            return Err(Violation("a frame from it was lost"));
        }
        session.frames_read += 1;
        session.last_heard = Instant::now();
        let mut reader = mem::take(&mut session.reader);
        let limit = self.system.config.largest_message() + MESSAGE_OVERHEAD;
        reader.read(bytes, limit, |message| self.handle(id, message))?;
        if let Some(session) = self.sessions.get_mut(&id) {
            session.reader = reader;
        }
        Ok(())
    }

    /// Lends a session to `work`, beside the rest of the exchange. None if it has ended.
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
        let handled = self.with_session(id, |this, session| match message {
            Message::Process {
                process,
                identity,
                asks_for,
                limits,
            } => this.meet(session, process, identity, asks_for, limits),
            Message::ProcessDied { process, cause } => this.peer_died(session, process, cause),
            Message::Offer {
                offer,
                descriptor,
                functions,
            } => this.learn_offer(session, offer, &descriptor, functions),
            Message::Release { node, times } => session.release(node, times),
            Message::Ask {
                ask,
                process,
                intent,
                question,
            } => this.answer(session, ask, process, intent, question),
            Message::Answer { ask, answer } => this.answered(session, ask, answer),
            Message::Unbind { connection } => this.unbind_served(session, connection),
            Message::Event { connection, event } => this.binding_event(session, connection, event),
            Message::Call {
                call,
                sender,
                target,
                function,
                delivery,
                args,
            } => this.take_call(session, call, (sender, target, function), delivery, args),
            Message::Reply { call, reply } => this.take_reply(session, call, reply),
            Message::Cancel { call } => session.cancel(call),
            Message::Taken { call } => this.one_way_taken(session, call),
        });
        handled.unwrap_or(Ok(()))
    }

    fn flush(&mut self) {
        for id in mem::take(&mut self.written) {
            let Some(session) = self.sessions.get_mut(&id) else {
                continue;
            };
            // Each sender is bounded by itself, but there may be very many of them.
            if self.transport.queued() > self.system.config.limits.total_memory / 4 {
                self.close(
                    id,
                    "too much is waiting to be sent; see `limits.total-memory`",
                );
                continue;
            }
            self.transport.send_unsent(&self.me, session);
        }
    }

    fn beat(&mut self) {
        let lease = self.system.config.timeouts.lease;
        let silent = self
            .sessions
            .values()
            .filter(|it| it.last_heard.elapsed() > lease);
        for id in silent.map(|session| session.id).collect::<Vec<_>>() {
            self.close(id, "it was silent for too long; see `timeouts.lease`");
        }
        self.flush();
        for session in self.sessions.values_mut() {
            self.transport.send_frame(&self.me, session, &[]);
        }
        self.directory.forget_silent(lease);
        self.announce_if_offering();
    }

    fn say_closed(&self, host: HostName, session: u64) {
        // Each stray frame asks for one of these, so they must not pile up.
        if self.transport.queued() < MESSAGE_OVERHEAD {
            self.transport.send_to(
                host,
                &Packet::Close {
                    from: self.me.clone(),
                    session,
                    leaving: false,
                },
            );
        }
    }

    fn close(&mut self, id: u64, why: &str) {
        if let Some(session) = self.sessions.get(&id) {
            self.say_closed(session.host.clone(), id);
            self.end(id, Some(why));
        }
    }

    /// To this host, it is as if every process of the other had died.
    /// `failure` is none if either host is stopping in order.
    fn end(&mut self, id: u64, failure: Option<&str>) {
        let Some(session) = self.sessions.remove(&id) else {
            return;
        };
        if !self.left {
            session.open.store(false, Relaxed);
        }
        if self.opened.get(&session.host) == Some(&id) {
            self.opened.remove(&session.host);
            self.directory.forget(&session.host);
            // The host may be alive, and hold instances that must not be made again elsewhere.
            self.look_around();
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
        session.running.values().for_each(|(task, _)| task.abort());
        for peer in session.peers.values() {
            peer.end_peer(cause, reason.clone());
        }
        self.fail_calls(id);
        self.orphan_bindings(id, cause.into());
    }

    /// What has been written still leaves, so that the last one-way calls arrive.
    pub fn leave(&mut self, done: oneshot::Sender<()>) {
        self.withdraw();
        self.flush();
        self.left = true;
        let sessions: Vec<_> = self
            .sessions
            .values()
            .map(|it| (it.id, it.host.clone()))
            .collect();
        for (session, host) in sessions {
            self.transport.send_to(
                host,
                &Packet::Close {
                    from: self.me.clone(),
                    session,
                    leaving: true,
                },
            );
            self.end(session, None);
        }
        self.transport.send(Outgoing::Flush(done));
    }
}
