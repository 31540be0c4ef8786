//! The state that the whole host shares. It holds the manager, and carries out what that decides.

mod actions;
mod connection;
mod death_order;
mod describe;
mod history;
mod lane;
mod observers;
mod recency;
mod reports;
mod shutdown;
mod turns;
mod usage;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use bindery_manager::{ActivityId, ActivityOutcome, ProcessId};
pub(crate) use connection::{DirectConnection, DirectConnectionState};
pub(crate) use describe::{describe_callback, describe_connection_event, flag_names};
pub(crate) use history::{Counts, History, Traffic};
pub(crate) use observers::{Observer, Observers};
use parking_lot::{Mutex, MutexGuard, RwLock};
use rustc_hash::FxHashMap;
use tokio::sync::{Notify, oneshot};
use tokio::task::AbortHandle;
use tokio::time::Instant;
pub(crate) use turns::{MAX_WEIGHT, Share, Turn, Turns, weight_of};
#[cfg(feature = "http-server")]
pub(crate) use usage::COUNTED_CAUSES;
pub(crate) use usage::PackageUsage;
use wasmtime::Engine;

use super::RemoteHosts;
use super::call::NodeRef;
use super::package::LoadedPackage;
use super::process::{Process, Terminal};
use crate::component::engine::Ticker;
use crate::model::{Cause, Event, EventKind, Identity};
use crate::package::config::HostConfig;
use crate::package::state::StateFolder;

pub(crate) type Manager = bindery_manager::Manager<NodeRef>;

pub(crate) struct System {
    /// Locked only to be cloned or replaced.
    config: RwLock<Arc<HostConfig>>,
    state_folder: StateFolder,
    observers: Observers,
    history: History,
    remote_hosts: OnceLock<Arc<dyn RemoteHosts>>,
    recency: recency::Recency,
    data: Vec<Box<dyn Any + Send + Sync>>,
    simulated: bool,
    started: Instant,
    ticker: Ticker,
    turns: Arc<Turns>,
    runtime: tokio::runtime::Handle,
    wait_graph: Mutex<()>,
    records: Mutex<Records>,
    /// Signalled when a process has been reaped.
    reaped: Notify,
    /// They are not in the records, but a shutdown waits for the calls to their objects.
    operators: Mutex<Vec<Weak<Process>>>,
}

/// What a new [`System`] is made from.
pub(crate) struct Settings {
    pub engine: Engine,
    pub config: HostConfig,
    pub state_folder: StateFolder,
    pub observers: Observers,
    /// What the embedding program keeps for its own interfaces.
    pub data: Vec<Box<dyn Any + Send + Sync>>,
    /// Whether the clock is simulated, so that running takes no time.
    pub simulated: bool,
    pub runtime: tokio::runtime::Handle,
}

/// The manager, and the live objects that its ids stand for.
pub(crate) struct Records {
    pub manager: Manager,
    pub packages: BTreeMap<Arc<str>, Arc<LoadedPackage>>,
    /// Each stays until it is reaped, which may be after the manager has forgotten it.
    pub processes: FxHashMap<ProcessId, Arc<Process>>,
    pub activities: FxHashMap<ActivityId, oneshot::Sender<ActivityOutcome>>,
    /// For the processes of attached activities, until they start.
    pub terminals: FxHashMap<ProcessId, Terminal>,
    connections: connection::DirectConnections,
    /// The task that wakes the manager, and when.
    alarm: Option<(Duration, AbortHandle)>,
    /// Once set, no process starts.
    closed: bool,
}

impl Records {
    fn new(config: &HostConfig) -> Self {
        Self {
            manager: Manager::new(config.for_manager()),
            packages: BTreeMap::new(),
            processes: FxHashMap::default(),
            activities: FxHashMap::default(),
            terminals: FxHashMap::default(),
            connections: connection::DirectConnections::default(),
            alarm: None,
            closed: false,
        }
    }
}

impl System {
    pub fn new(settings: Settings) -> std::io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            ticker: Ticker::start(settings.engine)?,
            turns: Turns::new(lane::Lane::all_for(&settings.runtime)),
            records: Records::new(&settings.config).into(),
            config: RwLock::new(settings.config.into()),
            state_folder: settings.state_folder,
            observers: settings.observers,
            data: settings.data,
            simulated: settings.simulated,
            runtime: settings.runtime,
            history: History::default(),
            remote_hosts: OnceLock::new(),
            recency: Default::default(),
            started: Instant::now(),
            wait_graph: Mutex::default(),
            reaped: Notify::new(),
            operators: Mutex::default(),
        }))
    }

    /// Has the guests of a further engine interrupted at each tick.
    pub fn add_engine(&self, engine: Engine) {
        self.ticker.add(engine);
    }

    pub fn config(&self) -> Arc<HostConfig> {
        self.config.read().clone()
    }

    /// A process keeps the settings that it was started with.
    pub fn set_config(&self, records: &mut Records, config: HostConfig, now: Duration) {
        let policy = config.for_manager();
        *self.config.write() = config.into();
        records.manager.set_policy(policy, now);
    }

    pub fn state_folder(&self) -> &StateFolder {
        &self.state_folder
    }

    #[inline]
    pub fn observers(&self) -> &Observers {
        &self.observers
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn runtime(&self) -> &tokio::runtime::Handle {
        &self.runtime
    }

    /// The moment from which the host's times are counted.
    pub fn started(&self) -> Instant {
        self.started
    }

    /// Whether the clock is simulated. Events must then come in the same order in every run.
    pub fn is_simulated(&self) -> bool {
        self.simulated
    }

    /// The value of this type that the embedding program keeps for its own interfaces.
    pub fn data<T: Any>(&self) -> Option<&T> {
        self.data.iter().find_map(|value| value.downcast_ref())
    }

    /// None until this host has joined others.
    pub fn remote_hosts(&self) -> Option<&Arc<dyn RemoteHosts>> {
        self.remote_hosts.get()
    }

    /// Only the first call has any effect.
    pub fn set_remote_hosts(&self, hosts: impl RemoteHosts + 'static) {
        self.remote_hosts.get_or_init(|| Arc::new(hosts));
    }

    /// The other hosts, if that is where this package is.
    pub fn hosts_with(&self, package: &str) -> Option<&dyn RemoteHosts> {
        let hosts = &**self.remote_hosts.get()?;
        hosts.has_package(package).then_some(hosts)
    }

    /// Hold this from looking for a cycle until the call is queued.
    pub fn lock_wait_graph(&self) -> MutexGuard<'_, ()> {
        self.wait_graph.lock()
    }

    /// Runs `request` on the locked manager, then carries out the actions that it caused.
    pub fn manage<T>(self: &Arc<Self>, request: impl FnOnce(&mut Manager, Duration) -> T) -> T {
        self.with_records(|records, now| request(&mut records.manager, now))
    }

    pub fn with_records<T>(
        self: &Arc<Self>,
        request: impl FnOnce(&mut Records, Duration) -> T,
    ) -> T {
        let mut records = self.records.lock();
        let now = self.started.elapsed();
        self.report_calls(&mut records, now);
        let outcome = request(&mut records, now);
        self.carry_out(&mut records);
        outcome
    }

    /// Carries out no actions, so use [`with_records`](Self::with_records) to change the manager.
    pub fn records(&self) -> MutexGuard<'_, Records> {
        self.records.lock()
    }

    /// See [`Ticker::now`]. It stands still on a simulated clock.
    #[inline]
    pub fn tick(&self) -> u64 {
        let tick = self.ticker.now();
        if self.simulated { 0 } else { tick }
    }

    pub fn turns(&self) -> &Arc<Turns> {
        &self.turns
    }

    /// For work that runs a guest, use [`Process::spawn`].
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }

    pub fn event(&self, process: Option<Arc<Identity>>, kind: EventKind) -> Event {
        Event {
            time: self.started.elapsed(),
            process,
            kind,
        }
    }

    /// Sends an event that the history must record even when nobody listens.
    pub fn announce(&self, event: Event) {
        self.history.note(&event);
        self.observers.send(event);
    }

    pub fn process_ended(
        self: &Arc<Self>,
        process: &Process,
        cause: Cause,
        blamed: Option<&Process>,
    ) {
        self.with_records(|records, now| {
            records.processes.remove(&process.id);
            records.connections.forget_client(process.id);
            let blamed = blamed.map(|caller| &*caller.identity);
            records.manager.process_died(process.id, cause, blamed, now);
        });
        self.reaped.notify_waiters();
    }

    /// Kills every process, and drops everything that holds an `Arc` of the system, so that it can
    /// be freed.
    pub fn close(&self) {
        let mut records = self.records.lock();
        records.closed = true;
        if let Some((_, alarm)) = records.alarm.take() {
            alarm.abort();
        }
        records.manager = Manager::new(self.config().for_manager());
        records.manager.shutdown(self.started.elapsed());
        records.activities.clear();
        records.terminals.clear();
        records.packages.retain(|_, package| !package.is_system());
        std::mem::take(&mut records.connections).close();
        let mut processes: Vec<_> = records.processes.values().cloned().collect();
        drop(records);
        processes.sort_by_key(|process| process.serial);
        for process in processes {
            process.kill(Cause::Stopped, "the host shut down".into());
        }
    }
}
