//! Sends a request about a service to the manager, or to the other hosts that offer its package.

use std::sync::Arc;

use bindery_manager::{BindRequest, ComponentName, ConnectionId, ContextId, Intent, ManagerError};

use super::Process;
use crate::kernel::RemoteHosts;
use crate::kernel::system::Records;

/// The package that an intent is about, if it names one.
pub(crate) fn package_of(intent: &Intent) -> Option<&str> {
    intent
        .component
        .as_ref()
        .map(|name| &*name.package_name)
        .or(intent.package_name.as_deref())
}

impl Process {
    fn hosts_for(&self, intent: &Intent) -> Option<&dyn RemoteHosts> {
        self.system.hosts_with(package_of(intent)?)
    }

    /// `made` is called with the new connection, before that has any event. Like the other
    /// requests, this waits only if the package is remote.
    pub async fn bind<T: Send>(
        self: &Arc<Self>,
        context: ContextId,
        request: BindRequest,
        made: impl FnOnce(&mut Records, ConnectionId) -> T + Send,
    ) -> Result<T, ManagerError> {
        let Some(remote) = self.hosts_for(&request.intent) else {
            return self.bind_here(context, request, made);
        };
        let (mut made, mut value) = (Some(made), None);
        let mut once = |records: &mut Records, connection| {
            value = made.take().map(|made| made(records, connection));
        };
        remote.bind(self, context, request, &mut once).await?;
        Ok(value.expect("a bind that succeeds has made a connection"))
    }

    pub fn bind_here<T>(
        &self,
        context: ContextId,
        request: BindRequest,
        made: impl FnOnce(&mut Records, ConnectionId) -> T,
    ) -> Result<T, ManagerError> {
        self.system.with_records(|records, now| {
            let connection = records.manager.bind(context, request, now)?;
            Ok(made(records, connection))
        })
    }

    pub async fn start_service(
        self: &Arc<Self>,
        context: ContextId,
        intent: Intent,
    ) -> Result<ComponentName, ManagerError> {
        match self.hosts_for(&intent) {
            Some(remote) => remote.start(self, context, intent).await,
            None => self
                .system
                .manage(|manager, now| manager.start(context, intent, now)),
        }
    }

    pub async fn stop_service(
        self: &Arc<Self>,
        context: ContextId,
        intent: Intent,
    ) -> Result<bool, ManagerError> {
        match self.hosts_for(&intent) {
            Some(remote) => remote.stop(self, context, &intent).await,
            None => self
                .system
                .manage(|manager, now| manager.stop(context, &intent, now)),
        }
    }

    pub async fn query(self: &Arc<Self>, context: ContextId, intent: Intent) -> Vec<ComponentName> {
        let mut found = self
            .system
            .manage(|manager, _| manager.query(self.id, &intent));
        if let Some(remote) = self.system.remote_hosts() {
            found.extend(remote.query(self, context, &intent).await);
            found.sort_by(|a, b| a.package_name.cmp(&b.package_name));
        }
        found
    }
}
