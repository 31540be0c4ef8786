//! Keeps leases, and tells another host's silence from a delay or a fault on this host's own link.
//!
//! At each heartbeat a host sends itself an echo. When that comes back, everything that NATS had
//! queued for this host before it has arrived too, however long the queue was.

use std::time::Duration;

use bindery_wire::Packet;
use tokio::time::Instant;

use super::exchange::Exchange;
use super::transport::Outgoing;
use super::warn;

/// How many heartbeats a host sends in one lease.
pub(super) const HEARTBEATS_PER_LEASE: u32 = 5;

pub(super) struct Liveness {
    started: Instant,
    /// When the latest echo to come back was sent.
    echoed: Instant,
    /// When the latest packet for this host alone came.
    last_packet: Instant,
    /// The heartbeats since `last_packet`. Unlike time, they do not advance while this host is
    /// stalled.
    quiet_heartbeats: u32,
    reachable: bool,
}

impl Liveness {
    pub fn new(now: Instant) -> Self {
        Self {
            started: now,
            echoed: now,
            last_packet: now,
            quiet_heartbeats: 0,
            reachable: true,
        }
    }

    /// What an echo that is sent now carries.
    fn stamp(&self, now: Instant) -> Duration {
        now - self.started
    }

    pub fn note_packet(&mut self, now: Instant) {
        (self.last_packet, self.quiet_heartbeats) = (now, 0);
    }

    /// Marks this host reachable. Returns true if that is a change.
    pub fn note_echo(&mut self, stamp: Duration, now: Instant) -> bool {
        self.note_packet(now);
        self.echoed = self.echoed.max(self.started + stamp.min(self.stamp(now)));
        !std::mem::replace(&mut self.reachable, true)
    }

    pub fn has_echoed(&self, stamp: Duration) -> bool {
        self.stamp(self.echoed) >= stamp
    }

    /// True if nothing has now come for a whole lease.
    fn note_heartbeat(&mut self) -> bool {
        self.quiet_heartbeats = self.quiet_heartbeats.saturating_add(1);
        self.quiet_heartbeats > HEARTBEATS_PER_LEASE
    }

    /// Marks this host unreachable until the next echo. Returns true if that is a change.
    pub fn set_unreachable(&mut self) -> bool {
        std::mem::replace(&mut self.reachable, false)
    }

    pub fn is_reachable(&self) -> bool {
        self.reachable
    }

    /// The time up to which all incoming packets have been read. Other hosts' silence is measured
    /// against it. If nothing has arrived for a whole lease, no queue can explain that, so it is
    /// `now`.
    fn watermark(&self, now: Instant, lease: Duration) -> Instant {
        if now - self.last_packet > lease {
            now
        } else {
            self.echoed
        }
    }
}

impl Exchange {
    pub fn heartbeat(&mut self) {
        if self.liveness.note_heartbeat() && self.liveness.set_unreachable() {
            let message = "nothing has come through NATS for `timeouts.lease`, so this host offers \
                           and reaches nothing for now; check the server and the network";
            warn(&self.system, message.into());
        }
        self.expire_leases();
        self.flush();
        for session in self.sessions.values_mut() {
            session.window.shrink_if_idle();
            self.transport.send_heartbeat(&self.me, session);
        }
        self.send_echo();
        self.announce_if_offering();
    }

    /// Returns the echo's timestamp.
    pub fn send_echo(&mut self) -> Duration {
        let stamp = self.liveness.stamp(Instant::now());
        self.transport
            .send(Outgoing::ToSelf(Packet::Echo(stamp).encode()));
        stamp
    }

    pub fn expire_leases(&mut self) {
        let lease = self.system.config().timeouts.lease;
        let watermark = self.liveness.watermark(Instant::now(), lease);
        let silent = self
            .sessions
            .values()
            .filter(|it| watermark - it.last_heard > lease);
        for id in silent.map(|session| session.id).collect::<Vec<_>>() {
            self.close(id, "it was silent for too long; see `timeouts.lease`");
        }
        self.directory.forget_silent(watermark, lease);
    }
}
