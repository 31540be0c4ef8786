//! Which addresses one socket may use.

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime_wasi::sockets::SocketAddrUse;

use super::grants::NetworkGrant;
use crate::capabilities::refusals::Refusals;
use crate::kernel::process::Process;

/// How many of its latest senders a listening UDP socket may answer.
const MAX_SENDERS: usize = 1024;

pub(super) struct SocketPolicy {
    process: Arc<Process>,
    refusals: Arc<Refusals>,
    /// Set while this is a UDP socket bound to a granted address. Anyone may then send to it, and
    /// be answered, as with a TCP listener.
    senders: Mutex<Option<Senders>>,
}

impl SocketPolicy {
    pub fn new(process: Arc<Process>, refusals: Arc<Refusals>) -> Self {
        Self {
            process,
            refusals,
            senders: Mutex::default(),
        }
    }

    pub fn allows(&self, address: SocketAddr, purpose: SocketAddrUse) -> bool {
        let grant = self.process.grant::<NetworkGrant>();
        let granted = grant.is_some_and(|it| it.addresses.allows(address));
        // A client binds to any free port before it connects or sends.
        let any_port = address.port() == 0;
        let mut senders = self.senders.lock();
        let (allowed, action) = match purpose {
            // The listener's own address was checked.
            SocketAddrUse::TcpAccept => return true,
            SocketAddrUse::UdpReceive => {
                return senders.as_mut().map(|it| it.add(address)).is_some() || granted;
            }
            SocketAddrUse::TcpBind => (granted || any_port, "listen on"),
            SocketAddrUse::TcpListen => (granted, "listen on"),
            SocketAddrUse::TcpConnect => (granted, "connect to"),
            SocketAddrUse::UdpBind => {
                *senders = granted.then(Senders::default);
                (granted || any_port, "listen on")
            }
            SocketAddrUse::UdpSend => {
                let is_reply = senders.as_ref().is_some_and(|it| it.set.contains(&address));
                (granted || is_reply, "send to")
            }
        };
        drop(senders);
        if !allowed {
            // Drop the scope of an IPv6 address, since a rule cannot have one.
            let address = SocketAddr::new(address.ip().to_canonical(), address.port());
            let setting = format!(r#"network = ["{address}"]"#);
            let action = format!("{action} {address}");
            self.refusals.report(&self.process, &action, &setting);
        }
        allowed
    }
}

/// The latest distinct addresses that have sent to a socket.
#[derive(Default)]
struct Senders {
    set: HashSet<SocketAddr>,
    oldest_first: VecDeque<SocketAddr>,
}

impl Senders {
    fn add(&mut self, address: SocketAddr) {
        if !self.set.insert(address) {
            return;
        }
        self.oldest_first.push_back(address);
        if self.oldest_first.len() > MAX_SENDERS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.set.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_senders_are_remembered() {
        let address = |port| SocketAddr::from(([127, 0, 0, 1], port));
        let mut senders = Senders::default();
        for port in (0..=MAX_SENDERS as u16).chain([5, 5]) {
            senders.add(address(port));
        }
        assert_eq!(senders.oldest_first.len(), MAX_SENDERS);
        assert!(!senders.set.contains(&address(0)) && senders.set.contains(&address(1)));
    }
}
