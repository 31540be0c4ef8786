//! Keeps leases, and tells another host's silence from a delay or a fault on this host's own link.
//!
//! At each beat a host sends itself an echo. When that comes back, so has everything that NATS
//! had for this host before it, however long the queue was.

use std::time::Duration;

use bindery_wire::Packet;
use tokio::time::Instant;

use super::exchange::Exchange;
use super::transport::Outgoing;
use super::warn;

/// How many times in one lease a host shows that it is alive.
pub(super) const BEATS_PER_LEASE: u32 = 5;

pub(super) struct Liveness {
    started: Instant,
    /// When the latest echo to come back was sent.
    echoed: Instant,
    /// When the latest packet for this host alone came.
    last_packet: Instant,
    /// The beats since then. Unlike time, they do not pass while this host is held up.
    quiet_beats: u32,
    reachable: bool,
}

impl Liveness {
    pub fn new(now: Instant) -> Self {
        Self {
            started: now,
            echoed: now,
            last_packet: now,
            quiet_beats: 0,
            reachable: true,
        }
    }

    /// What an echo that is sent now carries.
    fn stamp(&self, now: Instant) -> Duration {
        now - self.started
    }

    pub fn note_packet(&mut self, now: Instant) {
        (self.last_packet, self.quiet_beats) = (now, 0);
    }

    /// True if this host could not be reached until now.
    pub fn note_echo(&mut self, stamp: Duration, now: Instant) -> bool {
        self.note_packet(now);
        self.echoed = self.echoed.max(self.started + stamp.min(self.stamp(now)));
        !std::mem::replace(&mut self.reachable, true)
    }

    pub fn has_echoed(&self, stamp: Duration) -> bool {
        self.stamp(self.echoed) >= stamp
    }

    /// True if nothing has now come for a whole lease.
    fn note_beat(&mut self) -> bool {
        self.quiet_beats = self.quiet_beats.saturating_add(1);
        self.quiet_beats > BEATS_PER_LEASE
    }

    /// It lasts until the next echo. True if this host could be reached until now.
    pub fn set_unreachable(&mut self) -> bool {
        std::mem::replace(&mut self.reachable, false)
    }

    pub fn is_reachable(&self) -> bool {
        self.reachable
    }

    /// The time against which other hosts' silence is measured.
    /// If nothing comes at all, there is no queue that could explain it.
    fn horizon(&self, now: Instant, lease: Duration) -> Instant {
        if now - self.last_packet > lease {
            now
        } else {
            self.echoed
        }
    }
}

impl Exchange {
    pub fn beat(&mut self) {
        if self.liveness.note_beat() && self.liveness.set_unreachable() {
            let message = "nothing has come through NATS for `timeouts.lease`, so this host offers \
                           and reaches nothing for now; check the server and the network";
            warn(&self.system, message.into());
        }
        self.expire_leases();
        self.flush();
        for session in self.sessions.values_mut() {
            session.window.shrink_if_idle();
            self.transport.send_beat(&self.me, session);
        }
        self.send_echo();
        self.announce_if_offering();
    }

    /// Gives the stamp that it carries.
    pub fn send_echo(&mut self) -> Duration {
        let stamp = self.liveness.stamp(Instant::now());
        self.transport
            .send(Outgoing::ToSelf(Packet::Echo(stamp).encode()));
        stamp
    }

    pub fn expire_leases(&mut self) {
        let lease = self.system.config().timeouts.lease;
        let horizon = self.liveness.horizon(Instant::now(), lease);
        let silent = self
            .sessions
            .values()
            .filter(|it| horizon - it.last_heard > lease);
        for id in silent.map(|session| session.id).collect::<Vec<_>>() {
            self.close(id, "it was silent for too long; see `timeouts.lease`");
        }
        self.directory.forget_silent(horizon, lease);
    }
}
