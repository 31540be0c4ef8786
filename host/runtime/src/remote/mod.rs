//! Services on other hosts.
//!
//! Another host's process is a `Process` here, whose queue is a session with that host, and its
//! objects are nodes. So calls take the usual route, and each host's manager keeps its own side
//! of a binding. One task, the `exchange`, owns every session; everyone else sends it work.

mod bindings;
mod calls;
mod checks;
mod directory;
mod exchange;
mod leaving;
mod liveness;
mod nats;
mod processes;
mod references;
mod requests;
mod serving;
mod session;

#[cfg(test)]
mod tests;
mod transport;
mod window;

use std::collections::BTreeSet;
use std::sync::Arc;

use exchange::Exchange;
pub use nats::Nats;
use tokio::sync::{mpsc, oneshot};

use crate::kernel::system::System;
use crate::model::EventKind;

type Work = Box<dyn FnOnce(&mut Exchange) + Send>;

/// Sends work to the exchange. Sending takes no lock and never waits, so it is safe anywhere. The
/// queue has no limit of its own, because each source of work limits what it sends.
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

fn warn(system: &System, message: String) {
    system.announce(system.event(None, EventKind::Warning { message }));
}
