//! The host, and the operator's requests about services and processes.

mod attach;
mod examine;
mod installed;
#[cfg(feature = "http-server")]
mod listen;
mod packages;
mod publish;
mod reload;
mod snapshot;
mod warnings;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use attach::Attached;
use bindery_manager::{ActivityOutcome, ComponentName, ContextId, ManagerError};
use futures::Stream;
#[cfg(feature = "http-server")]
pub use listen::{Listener, Listening};
pub use packages::Checked;
use parking_lot::Mutex;
pub use publish::SystemService;
use tokio::sync::oneshot;

use super::{Connection, HostBuilder};
use crate::kernel::process::Process;
use crate::kernel::system::{Manager, System};
use crate::link::Loader;
use crate::model::{BindOptions, Cause, Error, Event, EventKind, Intent, Result};

/// A running host. The program that holds it is the operator, which passes every access check.
///
/// Clones share one host. When the last clone and the last [`Connection`] are dropped, every
/// process is killed; [`shutdown`](Self::shutdown) stops them in order.
#[derive(Clone)]
pub struct Host {
    shared: Arc<Shared>,
    pub(super) operator: Arc<Process>,
    pub(super) context: ContextId,
}

struct Shared {
    system: Arc<System>,
    loader: Arc<Loader>,
    /// Held while the packages change, since each change is checked against the other packages.
    loading: tokio::sync::Mutex<()>,
    /// One operator process is reused for each user, since other hosts record each one they see.
    operators: Mutex<BTreeMap<u32, Arc<Process>>>,
    claims: Mutex<BTreeMap<String, installed::Claim>>,
    #[cfg(feature = "http-server")]
    listeners: listen::Listeners,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.system.close();
        if let Some(network) = self.system.remote_hosts().cloned() {
            let system = self.system.clone();
            self.system
                .spawn(async move { network.leave(&system).await });
        }
    }
}

/// An activity or a command that has been launched. Dropping this leaves it running.
#[derive(Debug)]
pub struct Activity(oneshot::Receiver<ActivityOutcome>);

impl Activity {
    /// Waits for its exit code, or for [`Error::Died`].
    pub async fn wait(self) -> Result<u8> {
        match self.0.await {
            Ok(ActivityOutcome::Exited(code)) => Ok(code),
            Ok(ActivityOutcome::Died(cause)) => Err(Error::Died(cause)),
            Err(_) => Err(Error::Died(Cause::Stopped)),
        }
    }
}

impl Host {
    /// A host with the default settings. Call it inside a tokio runtime.
    pub fn new() -> Result<Self> {
        Self::builder().build()
    }

    /// For a host with settings of your own.
    pub fn builder() -> HostBuilder {
        HostBuilder::default()
    }

    pub(super) fn start(system: Arc<System>, loader: Loader) -> Result<Self> {
        let user = system.config().users[0];
        Self::acting_as(
            Arc::new(Shared {
                system,
                loader: loader.into(),
                loading: Default::default(),
                operators: Mutex::default(),
                claims: Mutex::default(),
                #[cfg(feature = "http-server")]
                listeners: Default::default(),
            }),
            user,
        )
    }

    /// The same host, for requests on behalf of another of the config's `users`.
    /// A new host acts as the first of them.
    pub fn as_user(&self, user: u32) -> Result<Self> {
        Self::acting_as(self.shared.clone(), user)
    }

    fn acting_as(shared: Arc<Shared>, user: u32) -> Result<Self> {
        let system = &shared.system;
        let (id, context) = system
            .manage(|manager, _| (manager.operator_process(), manager.operator_context(user)));
        let context = context.map_err(Error::refused)?;
        let new = || Process::operator(system, id, user);
        let operator = shared
            .operators
            .lock()
            .entry(user)
            .or_insert_with(new)
            .clone();
        Ok(Self {
            context,
            operator,
            shared,
        })
    }

    async fn lock_packages(&self) -> tokio::sync::MutexGuard<'_, ()> {
        self.shared.loading.lock().await
    }

    pub(crate) fn system(&self) -> &Arc<System> {
        &self.shared.system
    }

    fn request<T>(
        &self,
        request: impl FnOnce(&mut Manager, Duration) -> Result<T, ManagerError>,
    ) -> Result<T> {
        self.system().manage(request).map_err(Error::refused)
    }

    /// Joins other hosts over NATS, and gives the name by which they know this one.
    ///
    /// Do it once, before loading packages that use remote ones. It fails if the server does not
    /// let this host publish and subscribe as it must. What goes wrong later is reported as
    /// [`EventKind::Warning`], and the host keeps trying.
    /// Needs the cargo feature `nats`.
    #[cfg(feature = "nats")]
    pub async fn join(&self, nats: crate::remote::Nats) -> Result<String> {
        let _guard = self.lock_packages().await;
        nats.join(self.system()).await
    }

    /// Binds to a service, starting it if need be, and waits until it is up.
    pub async fn bind(&self, service: impl Into<Intent>) -> Result<Connection> {
        let connection = self.bind_with(service, BindOptions::default()).await?;
        connection.ready().await?;
        Ok(connection)
    }

    /// Binds to a service, and does not wait for it.
    pub async fn bind_with(
        &self,
        service: impl Into<Intent>,
        options: BindOptions,
    ) -> Result<Connection> {
        Connection::bind(self, service.into(), options).await
    }

    /// Starts a service, which then runs until it is stopped. Gives its name.
    pub async fn start_service(&self, service: impl Into<Intent>) -> Result<String> {
        let started = self
            .operator
            .start_service(self.context, service.into().0)
            .await;
        Ok(started.map_err(Error::refused)?.to_string())
    }

    /// Stops a started service, which still runs while it is bound. False if it was not running.
    pub async fn stop_service(&self, service: impl Into<Intent>) -> Result<bool> {
        self.operator
            .stop_service(self.context, service.into().0)
            .await
            .map_err(Error::refused)
    }

    /// The services whose filters match, each as `PACKAGE/NAME`.
    pub async fn query(&self, intent: impl Into<Intent>) -> Result<Vec<String>> {
        let mut intent = intent.into().0;
        intent.user = Some(self.operator.identity.user);
        let found = self.operator.query(self.context, intent).await;
        Ok(found.iter().map(ToString::to_string).collect())
    }

    /// Launches an activity or a command, named `PACKAGE/NAME`. For no arguments, pass `[""; 0]`.
    pub fn launch(
        &self,
        activity: &str,
        args: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Activity> {
        let name = activity_name(activity)?;
        let args = args.into_iter().map(Into::into).collect();
        let (sender, outcome) = oneshot::channel();
        self.system().with_records(|records, now| {
            let id = records
                .manager
                .launch(&name, self.operator.identity.user, args, now);
            records
                .activities
                .insert(id.map_err(Error::refused)?, sender);
            Ok(Activity(outcome))
        })
    }

    /// Kills the process with this [`pid`](crate::Identity::pid).
    /// Its services restart if they are still needed.
    pub async fn kill(&self, pid: u64) -> Result<()> {
        let process = self
            .system()
            .records()
            .processes
            .values()
            .find(|it| !it.is_remote() && it.identity.pid == pid)
            .map(|it| it.id);
        let process =
            process.ok_or_else(|| Error::NotFound(format!("no process has the pid {pid}")))?;
        self.request(|manager, now| manager.kill(process, now))?;
        self.system().until_dead_are_reaped().await;
        Ok(())
    }

    /// Kills a package's processes and brings its services down, with no restart.
    pub async fn force_stop(&self, package: &str) -> Result<()> {
        self.request(|manager, now| manager.force_stop(package, now))?;
        self.system().until_dead_are_reaped().await;
        Ok(())
    }

    /// The events from now on, guests' output included. A reader that falls more than 1,024
    /// behind gets [`EventKind::Missed`]; [`HostBuilder::on_event`] misses none.
    pub fn events(&self) -> impl Stream<Item = Event> + Send + Unpin + use<> {
        let started = self.system().started();
        super::stream::from_broadcast(self.system().observers().subscribe(), move |count| {
            Some(Event {
                time: started.elapsed(),
                process: None,
                kind: EventKind::Missed { count },
            })
        })
    }

    /// Ends the activities, runs the one-way calls that are queued, then stops each service after
    /// its clients. Whatever has not stopped within `timeouts.shutdown` is killed. One-way calls to
    /// other hosts then have as long again to arrive. An event reports those that are dropped.
    ///
    /// Before all that, listeners close, and their requests have `timeouts.shutdown` to finish.
    /// From then on, a request to load, bind, start or launch is [`Error::Unavailable`].
    pub async fn shutdown(&self) {
        #[cfg(feature = "http-server")]
        self.finish_requests().await;
        self.system().shut_down().await;
    }
}

fn activity_name(text: &str) -> Result<ComponentName> {
    let parts = text.split_once('/');
    let (package, name) =
        parts.ok_or_else(|| Error::Invalid("name the activity as PACKAGE/NAME".into()))?;
    Ok(ComponentName::new(package, name))
}

impl std::fmt::Debug for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Host")
            .field("user", &self.operator.identity.user)
            .finish_non_exhaustive()
    }
}
