//! The host, and the operator's requests about services and processes.

use std::collections::BTreeMap;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{ActivityOutcome, ComponentName, ContextId, ManagerError};
use futures::Stream;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use crate::process::Process;
use crate::system::{Manager, Records, System};
use crate::{BindOptions, Cause, Connection, Error, Event, EventKind, HostBuilder, Intent, Result};

/// How often a shutdown looks whether everything has stopped.
const SHUTDOWN_POLL: Duration = Duration::from_millis(1);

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
    /// One change to the packages at a time, since each is checked against the others.
    loading: tokio::sync::Mutex<()>,
    /// One for each user, since other hosts keep a record of each that they meet.
    operators: Mutex<BTreeMap<u32, Arc<Process>>>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.system.close();
        if let Some(network) = self.system.network.get().cloned() {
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
            Ok(ActivityOutcome::Died(cause)) => Err(Error::Died(cause.into())),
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

    pub(super) fn start(system: Arc<System>) -> Result<Self> {
        let user = system.config.users[0];
        Self::acting_as(
            Arc::new(Shared {
                system,
                loading: Default::default(),
                operators: Mutex::default(),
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
        let new = || {
            Process::new(
                system,
                id,
                Arc::new(bindery_manager::Identity::operator(user)),
                None,
            )
        };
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

    pub(crate) async fn turn_to_load(&self) -> tokio::sync::MutexGuard<'_, ()> {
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
        let Some((package, name)) = activity.split_once('/') else {
            return Err(Error::Invalid("name the activity as PACKAGE/NAME".into()));
        };
        let (name, args) = (
            ComponentName::new(package, name),
            args.into_iter().map(Into::into).collect(),
        );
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
            .find(|it| it.peer.is_none() && it.identity.pid == pid)
            .map(|it| it.id);
        let process =
            process.ok_or_else(|| Error::NotFound(format!("no process has the pid {pid}")))?;
        self.request(|manager, now| manager.kill(process, now))?;
        self.reaped().await;
        Ok(())
    }

    /// Kills a package's processes and brings its services down, with no restart.
    pub async fn force_stop(&self, package: &str) -> Result<()> {
        self.request(|manager, now| manager.force_stop(package, now))?;
        self.reaped().await;
        Ok(())
    }

    /// Waits until the processes that are dead now have let go of everything.
    pub(super) async fn reaped(&self) {
        let system = self.system();
        let mut dead: Vec<_> = system
            .records()
            .processes
            .values()
            .filter(|it| it.is_dead())
            .map(|it| it.id)
            .collect();
        loop {
            let reaped = system.reaped.notified();
            let records = || system.records();
            dead.retain(|id| records().processes.contains_key(id));
            if dead.is_empty() {
                return;
            }
            reaped.await;
        }
    }

    /// The events from now on, guests' output included. A reader that falls more than 1,024
    /// behind gets [`EventKind::Missed`]; [`HostBuilder::on_event`] misses none.
    pub fn events(&self) -> impl Stream<Item = Event> + Send + Unpin + use<> {
        let started = self.system().started;
        super::stream::from_broadcast(self.system().observers.subscribe(), move |count| {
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
    /// From now on, a request to load, bind, start or launch is [`Error::Unavailable`].
    pub async fn shutdown(&self) {
        let system = self.system();
        let (start, allowed) = (Instant::now(), system.config.timeouts.shutdown);
        // Services keep half of the time, however many calls there are to wait for.
        let services_turn = start + allowed / 2;
        if let Some(network) = system.network.get() {
            network.withdraw().await;
        }
        system.manage(|manager, now| manager.shut_down_activities(now));
        if let Some(network) = system.network.get() {
            network.unbind_clients(services_turn).await;
        }
        let _ = timeout_at(services_turn, self.finish_queued_calls()).await;
        system.manage(|manager, now| manager.shutdown(now));
        let stopping = until(|| is_quiet(&system.records()));
        if timeout_at(start + allowed, stopping).await.is_err() {
            self.report_unfinished_work();
        }
        system.close();
        self.reaped().await;
        if let Some(network) = system.network.get() {
            network.leave(system).await;
        }
    }

    /// Waits for the one-way calls that are queued once the activities have gone. They may use
    /// services that their process has not bound yet, which the order of stopping cannot know.
    async fn finish_queued_calls(&self) {
        until(|| !self.system().records().manager.has_activities()).await;
        let posted = |process: Arc<Process>| {
            let posted = process.lock().lanes.posted;
            (process, posted)
        };
        let queues: Vec<_> = self.local_processes().into_iter().map(posted).collect();
        for (process, posted) in queues {
            until(|| process.is_dead() || process.lock().lanes.finished >= posted).await;
        }
    }

    fn report_unfinished_work(&self) {
        let services = self.snapshot().services;
        let pids_with_services: HashSet<_> = services.iter().filter_map(|it| it.pid).collect();
        for process in self.local_processes() {
            let is_in_one_way_call = process.lock().lanes.is_running_one();
            let loss = if is_in_one_way_call {
                "cut a one-way call short"
            } else if !process.is_idle() && !process.is_dead() {
                "cut a call or a callback short"
            } else if pids_with_services.contains(&process.identity.pid) {
                "had no time left for `on-destroy`"
            } else {
                continue;
            };
            process.emit(|| EventKind::Warning {
                message: format!("the shutdown {loss}; see `timeouts.shutdown`"),
            });
        }
    }

    fn local_processes(&self) -> Vec<Arc<Process>> {
        let records = self.system().records();
        let local = records.processes.values().filter(|it| it.peer.is_none());
        local.cloned().collect()
    }
}

async fn until(is_so: impl Fn() -> bool) {
    while !is_so() {
        tokio::time::sleep(SHUTDOWN_POLL).await;
    }
}

/// Processes are looked at one by one, so a call can pass from one that has not been seen yet to
/// one that has. A second look that finds no new call rules that out.
fn is_quiet(records: &Records) -> bool {
    let posted_if_idle = || -> Option<u64> {
        let processes = records.processes.values();
        processes
            .map(|process| {
                let posted = process.lock().lanes.posted;
                process.is_idle().then_some(posted)
            })
            .sum()
    };
    records.manager.is_quiet() && posted_if_idle().is_some_and(|it| posted_if_idle() == Some(it))
}

impl std::fmt::Debug for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Host")
            .field("user", &self.operator.identity.user)
            .finish_non_exhaustive()
    }
}
