//! All that the kernel knows of other hosts. The layer `remote` implements it.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use bindery_manager::{BindRequest, ComponentName, ConnectionId, ContextId, Intent, ManagerError};
use tokio::time::Instant;

use super::call::Call;
use super::process::{Job, Process};
use super::system::{Records, System};
use crate::model::Cause;

/// Something that `remote` attaches to a node, a call or a job. The kernel only holds and drops it.
pub(crate) type Attachment = Box<dyn Any + Send + Sync>;

/// The other hosts that this one has joined.
///
/// The methods that are not `async` may be called under any lock, so they must not take one.
#[async_trait]
pub(crate) trait RemoteHosts: Send + Sync {
    /// Whether the operator has said that this package is on other hosts.
    fn has_package(&self, package: &str) -> bool;

    /// What this host has to offer may have changed.
    fn packages_changed(&self);

    fn process_died(&self, process: &Process, cause: Cause);

    /// A connection to a service on another host has been unbound.
    fn unbound(&self, connection: ConnectionId);

    /// `on_connection` is called once with the new connection, before that has any event.
    async fn bind(
        &self,
        client: &Arc<Process>,
        context: ContextId,
        request: BindRequest,
        on_connection: &mut (dyn for<'a> FnMut(&'a mut Records, ConnectionId) + Send),
    ) -> Result<(), ManagerError>;

    async fn start(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: Intent,
    ) -> Result<ComponentName, ManagerError>;

    /// Stops the service on every host that offers it.
    async fn stop(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
    ) -> Result<bool, ManagerError>;

    /// The matches on other hosts. A package whose hosts cannot be reached has none.
    async fn query(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
    ) -> Vec<ComponentName>;

    /// The first step of a shutdown: takes back every offer, so that clients move to other hosts.
    async fn withdraw_offers(&self);

    /// The second: unbinds other hosts' clients once what they sent has come, or at `deadline`.
    async fn unbind_clients(&self, deadline: Instant);

    /// The last, when no process runs: ends every session once what it carries has arrived.
    async fn leave(&self, system: &System);
}

/// A process on another host.
pub(crate) trait RemoteProcess: Any + Send + Sync {
    /// Takes the place of a local process's queue. It is called under the process's lock.
    fn forward(&self, job: Job);

    /// Nobody wants the answer to this call any more.
    fn cancel_call(&self, call: &Arc<Call>);

    /// Whether `client` is bound to one of its services.
    fn has_client(&self, client: &Process) -> bool;
}
