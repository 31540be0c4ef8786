//! The system server: holds the manager, and carries out what it decides.

mod actions;
mod death_order;
mod describe;
mod history;
mod link;
mod observers;
mod recency;
mod reports;
mod requests;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bindery_manager::{ActivityId, ActivityOutcome, ProcessId};
use parking_lot::{Mutex, MutexGuard};
use rustc_hash::FxHashMap;
use tokio::sync::{Notify, oneshot};
use tokio::task::AbortHandle;
use tokio::time::Instant;
use wasmtime::Engine;

pub(crate) use describe::{describe_callback, describe_connection_event, flag_names};
pub(crate) use history::{Counts, History, Traffic};
pub(crate) use link::{Link, LinkState};
pub(crate) use observers::{Observer, Observers};
pub(crate) use requests::package_of;

use crate::engine::Ticker;
use crate::load::{LoadedPackage, Loader};
use crate::process::{Disks, Process, Stdio};
use crate::remote::Network;
use crate::route::NodeRef;
use crate::state::State;
use crate::{Cause, Config, Event, EventKind, Identity};

pub(crate) type Manager = bindery_manager::Manager<NodeRef>;

pub(crate) struct System {
    pub engine: Engine,
    pub config: Config,
    pub loader: Loader,
    pub state: State,
    /// Holds `state`, if no folder was chosen for it.
    pub _scratch: Option<tempfile::TempDir>,
    pub disks: Disks,
    pub observers: Observers,
    pub history: History,
    /// Set once the host has joined others.
    pub network: OnceLock<Network>,
    pub recency: recency::Recency,
    /// What the embedding program keeps for its host interfaces.
    pub data: Vec<Box<dyn Any + Send + Sync>>,
    /// Whether time is made up, so that running takes none.
    pub simulated: bool,
    pub stdio: Stdio,
    pub started: Instant,
    pub ticker: Ticker,
    pub runtime: tokio::runtime::Handle,
    /// Held while a call looks for a ring of waiting processes. Taken before any process's lock.
    pub waits: Mutex<()>,
    /// Taken before any process's lock.
    pub records: Mutex<Records>,
    /// Signalled when a process has been reaped.
    pub reaped: Notify,
}

/// The manager, and what stands for its records here.
pub(crate) struct Records {
    pub manager: Manager,
    pub packages: BTreeMap<Arc<str>, Arc<LoadedPackage>>,
    /// Until each is reaped, which may be after the manager has forgotten it.
    pub processes: FxHashMap<ProcessId, Arc<Process>>,
    pub activities: FxHashMap<ActivityId, oneshot::Sender<ActivityOutcome>>,
    links: link::Links,
    /// The task that wakes the manager, and when.
    alarm: Option<(Duration, AbortHandle)>,
    /// Once set, no process starts.
    closed: bool,
}

impl Records {
    pub fn new(config: &Config) -> Self {
        Self {
            manager: Manager::new(config.for_manager()),
            packages: BTreeMap::new(),
            processes: FxHashMap::default(),
            activities: FxHashMap::default(),
            links: link::Links::default(),
            alarm: None,
            closed: false,
        }
    }
}

impl System {
    /// Puts a request or a report to the manager, and carries out what follows.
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

    pub fn records(&self) -> MutexGuard<'_, Records> {
        self.records.lock()
    }

    /// See [`Ticker::now`]. It stands still on a made-up clock.
    #[inline]
    pub fn tick(&self) -> u64 {
        let tick = self.ticker.now();
        if self.simulated { 0 } else { tick }
    }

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

    /// For events that the history may want even when nobody listens.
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
            records.links.forget_client(process.id);
            let blamed = blamed.map(|caller| &*caller.record);
            records
                .manager
                .process_died(process.id, cause.into(), blamed, now);
        });
        self.reaped.notify_waiters();
    }

    /// Kills every process, and lets go of everything that points back here.
    pub fn close(&self) {
        let mut records = self.records.lock();
        records.closed = true;
        if let Some((_, alarm)) = records.alarm.take() {
            alarm.abort();
        }
        records.manager = Manager::new(self.config.for_manager());
        records.manager.shutdown(self.started.elapsed());
        records.activities.clear();
        std::mem::take(&mut records.links).close();
        let mut processes: Vec<_> = records.processes.values().cloned().collect();
        drop(records);
        processes.sort_by_key(|process| process.serial);
        for process in processes {
            process.kill(Cause::Stopped, "the host shut down".into());
        }
    }
}
