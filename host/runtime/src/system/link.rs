//! A connection whose events come to the host and not to a guest's callbacks: the operator's,
//! a plain import's, or one that `connect` is waiting for.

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
use crate::Cause;
use crate::process::Process;
use crate::route::NodeRef;

/// Hears each event, under the manager's lock.
pub(crate) type Listener = Box<dyn Fn(&Link, &ConnectionEvent<NodeRef>) + Send + Sync>;

pub(crate) struct Link {
    pub service: ComponentName,
    id: ConnectionId,
    pub client: ProcessId,
    /// Whether later events go to the guest's callbacks.
    first_only: bool,
    /// None while there is no service.
    state: watch::Sender<Option<LinkState>>,
    /// What another host last gave as the way to the service.
    foreign_service: Mutex<Option<NodeRef>>,
    listener: Option<Listener>,
}

#[derive(Clone)]
pub(crate) enum LinkState {
    Up {
        binder: Option<NodeRef>,
        service: NodeRef,
    },
    Dead(Cause),
}

impl Link {
    /// A process is dead a moment before the manager says so, and a newer state is then on its way.
    fn is_current(&self, state: &LinkState) -> bool {
        self.first_only
            || !matches!(state, LinkState::Up { service, .. } if service.owner.is_dead())
    }

    pub async fn bind(
        client: &Arc<Process>,
        context: ContextId,
        request: BindRequest,
        listener: Option<Listener>,
    ) -> Result<Arc<Self>, ManagerError> {
        let made = Self::maker(client, &request, listener);
        client.bind(context, request, made).await
    }

    /// Only ever to a service on this host.
    pub fn bind_here(
        client: &Process,
        context: ContextId,
        request: BindRequest,
        listener: Option<Listener>,
    ) -> Result<Arc<Self>, ManagerError> {
        let made = Self::maker(client, &request, listener);
        client.bind_here(context, request, made)
    }

    fn maker(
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
            let (state, foreign_service) = (watch::Sender::new(None), Mutex::default());
            let link = Arc::new(Self {
                service,
                id,
                client,
                first_only,
                state,
                foreign_service,
                listener,
            });
            records.links.add(link.clone());
            link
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
            .send_replace(Some(LinkState::Dead(Cause::Stopped)));
    }

    #[inline]
    pub fn state(&self) -> Option<LinkState> {
        self.state.borrow().clone()
    }

    pub fn is_dead(&self) -> bool {
        matches!(*self.state.borrow(), Some(LinkState::Dead(_)))
    }

    #[inline]
    pub fn settled_now(&self) -> Option<LinkState> {
        self.state().filter(|state| self.is_current(state))
    }

    /// Waits until the service is up, or the connection is dead for good.
    pub async fn settled(&self) -> LinkState {
        let mut states = self.state.subscribe();
        let state = states
            .wait_for(|state| state.as_ref().is_some_and(|it| self.is_current(it)))
            .await;
        state
            .ok()
            .and_then(|state| state.clone())
            .unwrap_or(LinkState::Dead(Cause::Other))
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

    /// The latest mishap in the service's package, to be added to a message.
    pub fn last_death(&self, system: &System) -> String {
        let death = system.history.last_mishap(&self.service.package_name);
        death.map(|death| format!("; {death}")).unwrap_or_default()
    }
}

impl Records {
    fn service_process(&self, connection: ConnectionId) -> Option<&Arc<Process>> {
        self.processes
            .get(&self.manager.service_process(connection)?)
    }

    pub fn unbind(&mut self, connection: ConnectionId, now: Duration) {
        self.links.remove(connection);
        self.manager.unbind_connection(connection, now);
    }

    /// Comes before each event from another host.
    pub fn set_foreign_service(&self, connection: ConnectionId, service: Option<NodeRef>) {
        let Some(link) = self.links.by_id.get(&connection) else {
            return;
        };
        // A second null binding is no news to the manager, though its process is a new one.
        if let (Some(LinkState::Up { binder: None, .. }), Some(service)) =
            (link.state(), service.clone())
        {
            link.state.send_replace(Some(LinkState::Up {
                binder: None,
                service,
            }));
        }
        *link.foreign_service.lock() = service;
    }

    pub(super) fn tell_link(&mut self, connection: ConnectionId, event: ConnectionEvent<NodeRef>) {
        let Some(link) = self.links.by_id.get(&connection).cloned() else {
            return;
        };
        if link.first_only {
            self.links.remove(connection);
        }
        let up = |binder| {
            if let Some(service) = link.foreign_service.lock().clone() {
                return Some(LinkState::Up { binder, service });
            }
            let process = self.service_process(connection)?;
            let service = process.package().service(&link.service.name)?;
            Some(LinkState::Up {
                binder,
                service: NodeRef::service(process, service.component, service.plain.clone()),
            })
        };
        link.state.send_replace(match &event {
            ConnectionEvent::Connected(binder) => up(Some(binder.clone())),
            ConnectionEvent::NullBinding => up(None),
            ConnectionEvent::Disconnected(_) => None,
            ConnectionEvent::BindingDied(cause) => Some(LinkState::Dead((*cause).into())),
        });
        if let Some(listener) = &link.listener {
            listener(&link, &event);
        }
    }
}

/// The links that can still have events.
#[derive(Default)]
pub(super) struct Links {
    by_id: FxHashMap<ConnectionId, Arc<Link>>,
    by_client: FxHashMap<ProcessId, FxHashSet<ConnectionId>>,
}

impl Links {
    fn add(&mut self, link: Arc<Link>) {
        self.by_client
            .entry(link.client)
            .or_default()
            .insert(link.id);
        self.by_id.insert(link.id, link);
    }

    fn remove(&mut self, id: ConnectionId) {
        if let Some(ids) = self
            .by_id
            .remove(&id)
            .and_then(|link| self.by_client.get_mut(&link.client))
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
        self.by_id.values().for_each(|link| link.close());
    }
}
