//! The queues between the exchange and the driver, which moves packets over the network.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use bindery_wire::{HostName, Packet};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::session::Session;

/// Space for a frame's own fields, within the largest packet.
const FRAME_OVERHEAD: usize = 128;
/// Older broadcasts can be dropped, because newer ones supersede them.
const MAX_BROADCASTS: usize = 4;

pub(super) enum Incoming {
    Packet(bytes::Bytes),
    /// Nobody listens at the other end of this session.
    NoResponders {
        session: u64,
    },
    /// The driver has reconnected.
    Connected,
    /// The driver is disconnected, or lacks a permission that sessions need. It has warned already.
    Unreachable,
}

pub(super) enum Outgoing {
    ToAll(Vec<u8>),
    /// Only the latest is sent.
    ToSelf(Vec<u8>),
    ToHost {
        host: HostName,
        packet: Vec<u8>,
        /// If this has been cleared, the packet is not sent after all.
        open: Option<Arc<AtomicBool>>,
        /// The session to name in an [`Incoming::NoResponders`].
        probe: Option<u64>,
    },
    /// Signalled once the driver has taken everything else.
    Flush(oneshot::Sender<()>),
}

/// The exchange's end of the outgoing queue.
pub(super) struct Transport {
    outgoing: mpsc::UnboundedSender<Outgoing>,
    queued: Arc<AtomicUsize>,
    /// A server may change its limit at any time.
    max_packet: Box<dyn Fn() -> usize + Send + Sync>,
}

/// The driver's end of the outgoing queue. It serves hosts round-robin, so that a large message to
/// one does not delay the heartbeats to another.
pub(super) struct Outbox {
    outgoing: mpsc::UnboundedReceiver<Outgoing>,
    queued: Arc<AtomicUsize>,
    to_self: Option<Outgoing>,
    broadcasts: VecDeque<Outgoing>,
    hosts: VecDeque<(HostName, VecDeque<Outgoing>)>,
    flushes: Vec<Outgoing>,
}

impl Outgoing {
    fn size(&self) -> usize {
        match self {
            Self::ToHost { packet, .. } => packet.len() + size_of::<Self>(),
            Self::ToAll(_) | Self::ToSelf(_) | Self::Flush(_) => 0,
        }
    }
}

impl Transport {
    pub fn new(max_packet: impl Fn() -> usize + Send + Sync + 'static) -> (Self, Outbox) {
        let ((sender, receiver), queued) =
            (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
        let outbox = Outbox {
            outgoing: receiver,
            queued: queued.clone(),
            to_self: None,
            broadcasts: VecDeque::new(),
            hosts: VecDeque::new(),
            flushes: Vec::new(),
        };
        (
            Self {
                outgoing: sender,
                queued,
                max_packet: Box::new(max_packet),
            },
            outbox,
        )
    }

    /// The bytes that wait to be sent to single hosts.
    pub fn queued(&self) -> usize {
        self.queued.load(Relaxed)
    }

    pub fn send(&self, outgoing: Outgoing) {
        self.queued.fetch_add(outgoing.size(), Relaxed);
        let _ = self.outgoing.send(outgoing);
    }

    pub fn send_close(&self, me: &HostName, host: HostName, session: u64, leaving: bool) {
        let packet = Packet::Close {
            from: me.clone(),
            session,
            leaving,
        };
        self.send(Outgoing::ToHost {
            host,
            packet: packet.encode(),
            open: None,
            probe: None,
        });
    }

    /// Sends as much as the session's window allows.
    pub fn send_unsent(&self, me: &HostName, session: &mut Session) {
        let max_frame = (self.max_packet)().saturating_sub(FRAME_OVERHEAD).max(1);
        loop {
            if session.window.is_ping_due() {
                self.ping(me, session);
            }
            let count = session.window.take(session.unsent().len().min(max_frame));
            if count == 0 {
                return;
            }
            self.send_frame(me, session, count);
        }
    }

    /// Shows the other host that this one is alive.
    pub fn send_heartbeat(&self, me: &HostName, session: &mut Session) {
        self.send_frame(me, session, 0);
        // A host with a long send queue drops its answers to pings, so repeat the latest.
        if let Some(token) = session.window.unanswered() {
            self.send_ping(me, session, token);
        }
    }

    /// Asks the other host to say when it has read what has been sent so far.
    pub fn ping(&self, me: &HostName, session: &mut Session) {
        let token = session.window.ping(Instant::now());
        self.send_ping(me, session, token);
    }

    fn send_ping(&self, me: &HostName, session: &Session, token: u64) {
        let ping = Packet::Frame {
            from: me.clone(),
            session: token,
            number: 1,
            bytes: &[],
        };
        self.send_for(session, &ping, true);
    }

    fn send_frame(&self, me: &HostName, session: &mut Session, count: usize) {
        let number = session.frames_sent;
        let frame = Packet::Frame {
            from: me.clone(),
            session: session.id,
            number,
            bytes: &session.unsent()[..count],
        };
        self.send_for(session, &frame, number == 0 || count == 0);
        session.frames_sent += 1;
        session.mark_sent(count);
    }

    fn send_for(&self, session: &Session, packet: &Packet, probe: bool) {
        self.send(Outgoing::ToHost {
            host: session.host.clone(),
            packet: packet.encode(),
            open: Some(session.open.clone()),
            probe: probe.then_some(session.id),
        });
    }
}

impl Outbox {
    /// None once the exchange has stopped and everything has been taken.
    pub async fn next(&mut self) -> Option<Outgoing> {
        loop {
            if let Some(outgoing) = self.next_now() {
                return Some(outgoing);
            }
            let outgoing = self.outgoing.recv().await?;
            self.sort(outgoing);
        }
    }

    pub fn next_now(&mut self) -> Option<Outgoing> {
        while let Ok(outgoing) = self.outgoing.try_recv() {
            self.sort(outgoing);
        }
        self.to_self
            .take()
            .or_else(|| self.broadcasts.pop_front())
            .or_else(|| self.next_for_a_host())
            .or_else(|| self.flushes.pop())
    }

    pub fn is_abandoned(&self) -> bool {
        self.outgoing.is_closed()
    }

    fn next_for_a_host(&mut self) -> Option<Outgoing> {
        while let Some((host, mut packets)) = self.hosts.pop_front() {
            let Some(outgoing) = packets.pop_front() else {
                continue;
            };
            self.queued.fetch_sub(outgoing.size(), Relaxed);
            self.hosts.push_back((host, packets));
            if !matches!(&outgoing, Outgoing::ToHost { open: Some(open), .. } if !open.load(Relaxed))
            {
                return Some(outgoing);
            }
        }
        None
    }

    fn sort(&mut self, outgoing: Outgoing) {
        match &outgoing {
            Outgoing::Flush(_) => self.flushes.push(outgoing),
            Outgoing::ToSelf(_) => self.to_self = Some(outgoing),
            Outgoing::ToAll(_) => {
                if self.broadcasts.len() == MAX_BROADCASTS {
                    self.broadcasts.pop_front();
                }
                self.broadcasts.push_back(outgoing);
            }
            Outgoing::ToHost { host, .. } => {
                match self.hosts.iter_mut().find(|(known, _)| known == host) {
                    Some((_, packets)) => packets.push_back(outgoing),
                    None => self.hosts.push_back((host.clone(), [outgoing].into())),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_take_turns_and_an_ended_sessions_frames_stay_unsent() {
        let (transport, mut outbox) = Transport::new(|| 1000);
        let closed = Some(Arc::new(AtomicBool::new(false)));
        for (host, byte, open) in [
            ("a", 1, None),
            ("a", 2, None),
            ("a", 9, closed),
            ("a", 3, None),
            ("b", 4, None),
        ] {
            let host = host.to_owned().try_into().unwrap();
            transport.send(Outgoing::ToHost {
                host,
                packet: vec![byte],
                open,
                probe: None,
            });
        }
        transport.send(Outgoing::ToAll(vec![0]));
        let sent = std::iter::from_fn(|| outbox.next_now()).flat_map(|outgoing| match outgoing {
            Outgoing::ToAll(packet) | Outgoing::ToHost { packet, .. } => packet,
            Outgoing::ToSelf(_) | Outgoing::Flush(_) => Vec::new(),
        });
        assert_eq!(sent.collect::<Vec<_>>(), [0, 1, 4, 2, 3]);
        assert_eq!(transport.queued(), 0);
    }
}
