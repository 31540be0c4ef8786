//! Services on other hosts.
//!
//! Another host's process is a [`Process`] here, whose queue is a session with that host, and its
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

use async_trait::async_trait;
use bindery_manager::{
    BindRequest, Cause, ComponentName, ConnectionId, ContextId, Intent, ManagerError,
};
use exchange::Exchange;
pub use nats::Nats;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use crate::kernel::RemoteHosts;
use crate::kernel::process::Process;
use crate::kernel::system::{Records, System};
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

#[async_trait]
impl RemoteHosts for Network {
    fn has_package(&self, package: &str) -> bool {
        self.wanted.contains(package)
    }

    fn packages_changed(&self) {
        self.mailbox.run(Exchange::announce);
    }

    fn process_died(&self, process: &Process, cause: Cause) {
        let serial = process.serial;
        self.mailbox
            .run(move |exchange| exchange.local_process_died(serial, cause));
    }

    fn unbound(&self, connection: ConnectionId) {
        self.mailbox
            .run(move |exchange| exchange.forget_binding(connection));
    }

    async fn bind(
        &self,
        client: &Arc<Process>,
        context: ContextId,
        request: BindRequest,
        on_connection: &mut (dyn for<'a> FnMut(&'a mut Records, ConnectionId) + Send),
    ) -> Result<(), ManagerError> {
        self.bind_service(client, context, request, on_connection)
            .await
    }

    async fn start(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: Intent,
    ) -> Result<ComponentName, ManagerError> {
        self.start_service(caller, context, intent).await
    }

    async fn stop(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
    ) -> Result<bool, ManagerError> {
        self.stop_service(caller, context, intent).await
    }

    async fn query(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
    ) -> Vec<ComponentName> {
        self.query_services(caller, context, intent).await
    }

    async fn withdraw_offers(&self) {
        self.mailbox.get(Exchange::evict_clients).await;
    }

    async fn unbind_clients(&self, deadline: Instant) {
        self.unbind_when_quiet(deadline).await;
    }

    async fn leave(&self, system: &System) {
        self.end_sessions(system).await;
    }
}

fn warn(system: &System, message: String) {
    system.announce(system.event(None, EventKind::Warning { message }));
}
