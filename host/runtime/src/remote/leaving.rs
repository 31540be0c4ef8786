//! Graceful shutdown of sessions, so that the last one-way calls arrive in both directions.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bindery_wire::{Event, Message};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Network;
use super::bindings::Bindings;
use super::exchange::{Exchange, Stage};
use super::session::Session;
use super::transport::Outgoing;
use crate::kernel::system::System;

/// How often a host that is leaving checks whether it can take the next step.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

impl Network {
    /// Unbinds other hosts' connections once their calls in flight have arrived, or at `deadline`.
    pub(super) async fn unbind_when_quiet(&self, deadline: Instant) {
        let _ = timeout_at(deadline, self.until(Exchange::unbind_quiet_clients)).await;
        self.mailbox.get(Exchange::unbind_remaining_clients).await;
    }

    /// Ends each session once its messages have arrived. Every process must have stopped already.
    pub(super) async fn end_sessions(&self, system: &System) {
        let timeouts = system.config().timeouts;
        self.mailbox.run(Exchange::begin_to_leave);
        let delivered = self.until(Exchange::end_delivered_sessions);
        let _ = timeout(timeouts.shutdown, delivered).await;
        self.mailbox.run(Exchange::end_remaining_sessions);
        let _ = timeout(timeouts.lease.min(timeouts.shutdown), self.flush()).await;
        self.mailbox.get(|it| it.stage = Stage::Left).await;
    }

    /// Waits until NATS has read everything. To have written it is not enough, since closing a
    /// socket that has unread data discards what it has yet to send.
    async fn flush(&self) -> Option<()> {
        let (done, written) = oneshot::channel();
        let flush = |it: &mut Exchange| {
            let is_reachable = it.liveness.is_reachable();
            is_reachable.then(|| it.transport.send(Outgoing::Flush(done)))
        };
        self.mailbox.get(flush).await??;
        written.await.ok()?;
        let stamp = self.mailbox.get(Exchange::send_echo).await?;
        self.until(move |it| it.liveness.has_echoed(stamp) || !it.liveness.is_reachable())
            .await;
        Some(())
    }

    async fn until(&self, condition: impl Fn(&mut Exchange) -> bool + Copy + Send + 'static) {
        while self.mailbox.get(condition).await == Some(false) {
            sleep(POLL_INTERVAL).await;
        }
    }
}

impl Session {
    fn unbind_all(&mut self, system: &Arc<System>) {
        for served in mem::take(&mut self.served).into_values() {
            served.unbind(system);
        }
    }
}

impl Exchange {
    pub fn evict_clients(&mut self) {
        if mem::take(&mut self.offered).is_empty() {
            return;
        }
        self.announce();
        for session in self.sessions.values_mut() {
            for connection in session.served.keys().copied().collect::<Vec<_>>() {
                let event = Event::Evicted;
                session.send(&Message::Event { connection, event });
            }
            self.transport.send_unsent(&self.me, session);
            // Calls may be in flight, so force at least one ping before unbinding.
            session.received_one_way = true;
        }
    }

    /// Unbinds the clients of each quiet host. A host is quiet once a ping has made its round trip
    /// with no one-way call arriving meanwhile. Returns true if no connection is left.
    fn unbind_quiet_clients(&mut self) -> bool {
        for session in self.sessions.values_mut() {
            if session.served.is_empty() || session.window.unanswered().is_some() {
                continue;
            }
            if mem::take(&mut session.received_one_way) || session.reader.is_within_a_message() {
                self.transport.ping(&self.me, session);
            } else {
                session.unbind_all(&self.system);
            }
        }
        self.sessions.values().all(|it| it.served.is_empty())
    }

    fn unbind_remaining_clients(&mut self) {
        for session in self.sessions.values_mut() {
            if !session.served.is_empty() {
                session.unbind_all(&self.system);
                let host = session.host.text();
                let message = format!(
                    "stopping before the host {host} has finished sending, so its last one-way \
                     calls may be dropped; to wait longer, raise `timeouts.shutdown`"
                );
                super::warn(&self.system, message);
            }
        }
    }

    fn begin_to_leave(&mut self) {
        self.evict_clients();
        self.stage = Stage::Leaving;
        // Otherwise each connection would fail over to another host when its session ends.
        self.bindings = Bindings::default();
    }

    /// True if no session is left.
    fn end_delivered_sessions(&mut self) -> bool {
        self.flush();
        let mut delivered = Vec::new();
        for session in self.sessions.values_mut() {
            if session.is_delivered() {
                delivered.push(session.id);
            } else if session.window.unanswered().is_none() {
                self.transport.ping(&self.me, session);
            }
        }
        delivered.into_iter().for_each(|id| self.end_in_order(id));
        self.sessions.is_empty()
    }

    fn end_remaining_sessions(&mut self) {
        for id in self.sessions.keys().copied().collect::<Vec<_>>() {
            self.end_in_order(id);
        }
    }

    fn end_in_order(&mut self, id: u64) {
        let host = self.sessions[&id].host.clone();
        self.transport.send_close(&self.me, host, id, true);
        self.end(id, None);
    }
}
