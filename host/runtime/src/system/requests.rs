//! Sends a request about a service to the manager, or to the other hosts that offer its package.

use std::sync::Arc;

use bindery_manager::{BindRequest, ComponentName, ConnectionId, ContextId, Intent, ManagerError};

use super::Records;
use crate::process::Process;
use crate::remote::Network;

/// The package that an intent is about, if it names one.
pub(crate) fn package_of(intent: &Intent) -> Option<&str> {
    intent
        .component
        .as_ref()
        .map(|name| &*name.package_name)
        .or(intent.package_name.as_deref())
}

/// None of these waits unless the package is remote.
impl Process {
    fn network_for(&self, intent: &Intent) -> Option<&Network> {
        self.system
            .network
            .get()
            .filter(|network| package_of(intent).is_some_and(|it| network.wants(it)))
    }

    /// `made` is called with the new connection, before it has any event.
    pub async fn bind<T>(
        self: &Arc<Self>,
        context: ContextId,
        request: BindRequest,
        made: impl FnOnce(&mut Records, ConnectionId) -> T,
    ) -> Result<T, ManagerError> {
        match self.network_for(&request.intent) {
            Some(network) => Box::pin(network.bind(self, context, request, made)).await,
            None => self.bind_here(context, request, made),
        }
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
        match self.network_for(&intent) {
            Some(network) => Box::pin(network.start(self, context, intent)).await,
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
        match self.network_for(&intent) {
            Some(network) => Box::pin(network.stop(self, context, &intent)).await,
            None => self
                .system
                .manage(|manager, now| manager.stop(context, &intent, now)),
        }
    }

    pub async fn query(self: &Arc<Self>, context: ContextId, intent: Intent) -> Vec<ComponentName> {
        let mut found = self
            .system
            .manage(|manager, _| manager.query(self.id, &intent));
        if let Some(network) = self.system.network.get() {
            found.extend(Box::pin(network.query(self, context, &intent)).await);
            found.sort_by(|a, b| a.package_name.cmp(&b.package_name));
        }
        found
    }
}
