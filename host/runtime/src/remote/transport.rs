//! What passes between the exchange and whatever carries its packets.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use tokio::sync::{mpsc, oneshot};

use super::session::Session;
use super::wire::{HostName, Packet};

/// Room for a frame's own fields, within the largest packet.
const FRAME_OVERHEAD: usize = 128;
/// A newer broadcast says all that an older one did.
const MOST_BROADCASTS: usize = 4;

pub(super) enum Incoming {
    Packet(bytes::Bytes),
    /// Nobody listens at the other end of this session.
    Nobody {
        session: u64,
    },
    /// The carrier is connected again, and takes packets up to this size.
    Connected {
        largest_packet: usize,
    },
}

pub(super) enum Outgoing {
    ToAll(Vec<u8>),
    ToHost {
        host: HostName,
        packet: Vec<u8>,
        /// If this has been cleared, the packet is not sent after all.
        open: Option<Arc<AtomicBool>>,
        /// The session to name in an [`Incoming::Nobody`].
        probe: Option<u64>,
    },
    /// Signalled once everything else has left.
    Flush(oneshot::Sender<()>),
}

/// The exchange's end.
pub(super) struct Transport {
    outgoing: mpsc::UnboundedSender<Outgoing>,
    queued: Arc<AtomicUsize>,
    pub largest_packet: usize,
}

/// The carrier's end. Hosts take turns, so a large message to one delays no other's signs of life.
pub(super) struct Outbox {
    outgoing: mpsc::UnboundedReceiver<Outgoing>,
    queued: Arc<AtomicUsize>,
    broadcasts: VecDeque<Outgoing>,
    hosts: VecDeque<(HostName, VecDeque<Outgoing>)>,
    flushes: Vec<Outgoing>,
}

impl Outgoing {
    fn size(&self) -> usize {
        match self {
            Self::ToHost { packet, .. } => packet.len() + size_of::<Self>(),
            Self::ToAll(_) | Self::Flush(_) => 0,
        }
    }
}

impl Transport {
    pub fn new(largest_packet: usize) -> (Self, Outbox) {
        let ((sender, receiver), queued) =
            (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
        let outbox = Outbox {
            outgoing: receiver,
            queued: queued.clone(),
            broadcasts: VecDeque::new(),
            hosts: VecDeque::new(),
            flushes: Vec::new(),
        };
        (
            Self {
                outgoing: sender,
                queued,
                largest_packet,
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

    pub fn send_to(&self, host: HostName, packet: &Packet) {
        self.send(Outgoing::ToHost {
            host,
            packet: packet.encode(),
            open: None,
            probe: None,
        });
    }

    pub fn send_unsent(&self, me: &HostName, session: &mut Session) {
        let piece = self.largest_packet.saturating_sub(FRAME_OVERHEAD).max(1);
        for bytes in std::mem::take(&mut session.unsent).chunks(piece) {
            self.send_frame(me, session, bytes);
        }
    }

    pub fn send_frame(&self, me: &HostName, session: &mut Session, bytes: &[u8]) {
        let number = session.frames_sent;
        session.frames_sent += 1;
        self.send(Outgoing::ToHost {
            host: session.host.clone(),
            packet: Packet::Frame {
                from: me.clone(),
                session: session.id,
                number,
                bytes,
            }
            .encode(),
            open: Some(session.open.clone()),
            probe: (number == 0 || bytes.is_empty()).then_some(session.id),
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
        self.broadcasts
            .pop_front()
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
            Outgoing::ToAll(_) => {
                if self.broadcasts.len() == MOST_BROADCASTS {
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
        let (transport, mut outbox) = Transport::new(1000);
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
            Outgoing::Flush(_) => Vec::new(),
        });
        assert_eq!(sent.collect::<Vec<_>>(), [0, 1, 4, 2, 3]);
        assert_eq!(transport.queued(), 0);
    }
}
