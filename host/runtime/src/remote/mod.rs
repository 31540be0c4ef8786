//! Services on other hosts.
//!
//! Another host's process is a [`Process`] here, whose queue is a session with that host, and its
//! objects are nodes. So calls take the usual route, and each host's manager keeps its own side
//! of a binding. One task, the `exchange`, owns every session; everyone else sends it work.
#![cfg_attr(not(feature = "nats"), allow(dead_code))]

mod bindings;
mod calls;
mod checks;
mod directory;
mod exchange;
mod framing;
mod leaving;
mod liveness;
#[cfg(feature = "nats")]
mod nats;
mod peers;
mod references;
mod requests;
mod serving;
mod session;

#[cfg(test)]
mod tests;
mod transport;
mod window;
mod wire;

use std::collections::BTreeSet;
use std::sync::Arc;

use bindery_manager::ConnectionId;
use tokio::sync::{mpsc, oneshot};

pub(crate) use calls::{Passage, Receipt};
#[cfg(feature = "nats")]
pub use nats::Nats;
pub(crate) use peers::Peer;
pub(crate) use references::Proxy;

use crate::EventKind;
use crate::process::Process;
use crate::system::System;
use exchange::Exchange;

type Work = Box<dyn FnOnce(&mut Exchange) + Send>;

/// The way to the exchange. Sending takes no lock and never waits, so it is safe anywhere.
/// Whatever a piece of work holds is bounded where it came from.
#[derive(Clone)]
struct Mailbox(mpsc::UnboundedSender<Work>);

impl Mailbox {
    fn run(&self, work: impl FnOnce(&mut Exchange) + Send + 'static) {
        let _ = self.0.send(Box::new(work));
    }

    /// None once the exchange has stopped.
    async fn get<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Exchange) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, answer) = oneshot::channel();
        self.run(move |exchange| drop(sender.send(work(exchange))));
        answer.await.ok()
    }
}

/// This host's part in a network of hosts.
#[derive(Clone)]
pub(crate) struct Network {
    mailbox: Mailbox,
    /// The packages that the operator wants from other hosts.
    wanted: Arc<BTreeSet<String>>,
}

impl Network {
    pub fn wants(&self, package: &str) -> bool {
        self.wanted.contains(package)
    }

    /// Tells other hosts at once, since what this one has to offer may have changed.
    pub fn packages_changed(&self) {
        self.mailbox.run(Exchange::announce);
    }

    pub fn process_died(&self, process: &Process, cause: crate::Cause) {
        let serial = process.serial;
        self.mailbox
            .run(move |exchange| exchange.local_process_died(serial, cause.into()));
    }

    pub fn unbound(&self, connection: ConnectionId) {
        self.mailbox
            .run(move |exchange| exchange.forget_binding(connection));
    }
}

fn warn(system: &System, message: String) {
    system.announce(system.event(None, EventKind::Warning { message }));
}
