//! A connection whose events the host handles itself, in place of a guest's callbacks.
//!
//! There are four uses: the operator's connections, the provider of a `[uses]` import, a guest's
//! blocking `connect`, and a client on another host.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{
    BindRequest, ComponentName, ConnectionEvent, ConnectionId, ContextId, Delivery, ManagerError,
    ProcessId,
};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::watch;

use super::{Records, System};
use crate::kernel::call::NodeRef;
use crate::kernel::process::Process;
use crate::model::Cause;

/// Called with each event, under the manager's lock.
pub(crate) type Listener = Box<dyn Fn(&DirectConnection, &ConnectionEvent<NodeRef>) + Send + Sync>;

pub(crate) struct DirectConnection {
    pub service: ComponentName,
    id: ConnectionId,
    pub client: ProcessId,
    /// Set for `connect`: only the first event comes here, and later ones go to the guest's
    /// callbacks.
    first_only: bool,
    /// None while there is no service.
    state: watch::Sender<Option<DirectConnectionState>>,
    /// For a remote service, the node for its plain interfaces, as its host last sent it.
    remote_service: Mutex<Option<NodeRef>>,
    listener: Option<Listener>,
}

#[derive(Clone)]
pub(crate) enum DirectConnectionState {
    Up {
        binder: Option<NodeRef>,
        service: NodeRef,
    },
    Dead(Cause),
}

impl DirectConnection {
    /// False if the state is stale. A process is marked dead just before the manager reports it,
    /// and a newer state is then on its way.
    fn is_current(&self, state: &DirectConnectionState) -> bool {
        self.first_only
            || !matches!(state, DirectConnectionState::Up { service, .. } if service.owner.is_dead())
    }

    pub async fn bind(
        client: &Arc<Process>,
        context: ContextId,
        request: BindRequest,
        listener: Option<Listener>,
    ) -> Result<Arc<Self>, ManagerError> {
        let made = Self::constructor(client, &request, listener);
        client.bind(context, request, made).await
    }

    /// Binds to a service on this host, even if its package is listed as remote.
    pub fn bind_here(
        client: &Process,
        context: ContextId,
        request: BindRequest,
        listener: Option<Listener>,
    ) -> Result<Arc<Self>, ManagerError> {
        let made = Self::constructor(client, &request, listener);
        client.bind_here(context, request, made)
    }

    fn constructor(
        client: &Process,
        request: &BindRequest,
        listener: Option<Listener>,
    ) -> impl FnOnce(&mut Records, ConnectionId) -> Arc<Self> + use<> {
        let (client, first_only) = (
            client.id,
            matches!(request.delivery, Delivery::FirstDirect { .. }),
        );
        move |records, id| {
            let service = records
                .manager
                .service_name(id)
                .expect("the connection was just made")
                .clone();
            let (state, remote_service) = (watch::Sender::new(None), Mutex::default());
            let connection = Arc::new(Self {
                service,
                id,
                client,
                first_only,
                state,
                remote_service,
                listener,
            });
            records.connections.add(connection.clone());
            connection
        }
    }

    pub fn unbind(&self, system: &Arc<System>) {
        system.with_records(|records, now| {
            self.close();
            records.unbind(self.id, now);
        });
    }

    fn close(&self) {
        self.state
            .send_replace(Some(DirectConnectionState::Dead(Cause::Stopped)));
    }

    #[inline]
    pub fn state(&self) -> Option<DirectConnectionState> {
        self.state.borrow().clone()
    }

    pub fn is_dead(&self) -> bool {
        matches!(*self.state.borrow(), Some(DirectConnectionState::Dead(_)))
    }

    #[inline]
    pub fn up_or_dead(&self) -> Option<DirectConnectionState> {
        self.state().filter(|state| self.is_current(state))
    }

    /// Waits until the service is up, or the connection is dead for good.
    pub async fn until_up_or_dead(&self) -> DirectConnectionState {
        let mut states = self.state.subscribe();
        let state = states
            .wait_for(|state| state.as_ref().is_some_and(|it| self.is_current(it)))
            .await;
        state
            .ok()
            .and_then(|state| state.clone())
            .unwrap_or(DirectConnectionState::Dead(Cause::Other))
    }

    pub fn service_process(&self, system: &System) -> Option<Arc<Process>> {
        system.records().service_process(self.id).cloned()
    }

    pub fn explain_loss(&self, system: &System, cause: Cause) -> String {
        format!(
            "the binding to {} died ({cause}){}",
            self.service,
            self.last_death(system)
        )
    }

    /// The latest crash or hang in the service's package, as a suffix for an error message.
    pub fn last_death(&self, system: &System) -> String {
        let death = system.history.last_crash(&self.service.package_name);
        death.map(|death| format!("; {death}")).unwrap_or_default()
    }
}

impl Records {
    fn service_process(&self, id: ConnectionId) -> Option<&Arc<Process>> {
        self.processes.get(&self.manager.service_process(id)?)
    }

    pub fn unbind(&mut self, id: ConnectionId, now: Duration) {
        self.connections.remove(id);
        self.manager.unbind_connection(id, now);
    }

    /// Call this before passing each of a remote service's events to the manager.
    pub fn set_remote_service(&self, id: ConnectionId, service: Option<NodeRef>) {
        let Some(connection) = self.connections.by_id.get(&id) else {
            return;
        };
        // The manager sends no event for a second null binding, though the service has a new
        // process. So the state is updated here.
        if let (Some(DirectConnectionState::Up { binder: None, .. }), Some(service)) =
            (connection.state(), service.clone())
        {
            connection
                .state
                .send_replace(Some(DirectConnectionState::Up {
                    binder: None,
                    service,
                }));
        }
        *connection.remote_service.lock() = service;
    }

    pub(super) fn deliver_connection_event(
        &mut self,
        id: ConnectionId,
        event: ConnectionEvent<NodeRef>,
    ) {
        let Some(connection) = self.connections.by_id.get(&id).cloned() else {
            return;
        };
        if connection.first_only {
            self.connections.remove(id);
        }
        let up = |binder| {
            if let Some(service) = connection.remote_service.lock().clone() {
                return Some(DirectConnectionState::Up { binder, service });
            }
            let process = self.service_process(id)?;
            let service = process.package().service(&connection.service.name)?;
            Some(DirectConnectionState::Up {
                binder,
                service: NodeRef::service(process, service.component, service.plain.clone()),
            })
        };
        connection.state.send_replace(match &event {
            ConnectionEvent::Connected(binder) => up(Some(binder.clone())),
            ConnectionEvent::NullBinding => up(None),
            ConnectionEvent::Disconnected(_) => None,
            ConnectionEvent::BindingDied(cause) => Some(DirectConnectionState::Dead(*cause)),
        });
        if let Some(listener) = &connection.listener {
            listener(&connection, &event);
        }
    }
}

/// The host's connections that can still have events.
#[derive(Default)]
pub(super) struct DirectConnections {
    by_id: FxHashMap<ConnectionId, Arc<DirectConnection>>,
    by_client: FxHashMap<ProcessId, FxHashSet<ConnectionId>>,
}

impl DirectConnections {
    fn add(&mut self, connection: Arc<DirectConnection>) {
        self.by_client
            .entry(connection.client)
            .or_default()
            .insert(connection.id);
        self.by_id.insert(connection.id, connection);
    }

    fn remove(&mut self, id: ConnectionId) {
        if let Some(ids) = self
            .by_id
            .remove(&id)
            .and_then(|connection| self.by_client.get_mut(&connection.client))
        {
            ids.remove(&id);
        }
    }

    pub fn forget_client(&mut self, client: ProcessId) {
        for id in self.by_client.remove(&client).unwrap_or_default() {
            self.by_id.remove(&id);
        }
    }

    pub fn close(self) {
        self.by_id
            .values()
            .for_each(|connection| connection.close());
    }
}
