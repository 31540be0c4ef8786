//! A process: one Store, and the queue of work that waits for it.
//!
//! The Store moves to whoever runs it: the caller's task when the process is idle, and
//! otherwise a task that lasts until the queue is empty. No lock is held while a guest runs.

mod callbacks;
mod death;
mod descriptors;
mod entry;
mod files;
mod frame;
mod guest;
mod in_flight;
mod instance;
mod job;
mod links;
mod memory;
mod meter;
mod notices;
mod objects;
mod output;
mod report;
mod runner;
mod sockets;
mod waits;
mod wasi;
mod watchdog;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::task::Waker;
use std::time::Duration;

use bindery_manager::ProcessId;
use parking_lot::{Mutex, MutexGuard};
use rustc_hash::FxHashMap;
use wasmtime::Store;

pub(crate) use death::{Death, Ended};
pub(crate) use descriptors::Descriptors;
pub(crate) use files::Disks;
pub(crate) use frame::{Caller, Frame, Work};
pub use guest::Guest;
pub(crate) use guest::GuestStore;
pub(crate) use in_flight::{Carried, InFlight};
pub(crate) use instance::Instance;
pub(crate) use job::Job;
pub(crate) use meter::{Meter, Pause};
pub(crate) use output::Stdio;
pub(crate) use runner::run_call;
pub(crate) use wasi::{add_wasi, is_wasi};

use crate::config::{Limits, PackageConfig, Timeouts};
use crate::load::LoadedPackage;
use crate::remote::Peer;
use crate::route::{Call, Lanes};
use crate::system::{System, Traffic};
use crate::{Identity, IdentityKind};

pub(crate) struct Process {
    pub id: ProcessId,
    /// Unlike a pid, this also tells other hosts' processes apart.
    pub serial: u64,
    pub identity: Arc<Identity>,
    /// The same, as the manager has it.
    pub record: Arc<bindery_manager::Identity>,
    pub system: Arc<System>,
    /// None for the operator and for peers, which run no guest here.
    package: Option<Arc<LoadedPackage>>,
    /// Set if it runs on another host.
    pub peer: Option<Peer>,
    permissions: Vec<String>,
    pub limits: Limits,
    pub timeouts: Timeouts,
    pub meter: Meter,
    /// The size of its package's one-way calls that have yet to run, in all queues.
    pub bytes_sent: Arc<AtomicUsize>,
    /// When it was last called, or zero if the manager knows.
    pub last_called: AtomicU64,
    dead: AtomicBool,
    state: Mutex<State>,
}

/// Never drop a node, spawn or enter the manager while this is locked: each may lock it again.
#[derive(Default)]
pub(crate) struct State {
    /// Here only while the process is idle, and so only while `jobs` is empty.
    store: Option<Store<Guest>>,
    jobs: VecDeque<Job>,
    /// The call whose answer the innermost frame is waiting for.
    pub waiting: Option<Arc<Call>>,
    /// A call back to this process on behalf of `waiting`.
    pub nested: Option<Job>,
    /// Wakes the task that holds the Store.
    waker: Option<Waker>,
    death: Option<Death>,

    objects: objects::Objects,
    /// Processes with a death link to this one, by serial.
    watchers: FxHashMap<u64, Arc<Process>>,
    pub lanes: Lanes,
    pub traffic: Traffic,
}

impl Process {
    pub fn new(
        system: &Arc<System>,
        id: ProcessId,
        record: Arc<bindery_manager::Identity>,
        package: Option<Arc<LoadedPackage>>,
    ) -> Arc<Self> {
        let mut process = Self::bare(system, id, record);
        if let Some(package) = &package {
            process.limits = package.settings.limits;
            process.bytes_sent = package.in_flight.queued.clone();
            if process.identity.kind == IdentityKind::Guest {
                process.permissions.clone_from(&package.permissions);
            }
        }
        Arc::new(Self { package, ..process })
    }

    pub fn of_peer(
        system: &Arc<System>,
        id: ProcessId,
        record: Arc<bindery_manager::Identity>,
        peer: Peer,
        limits: Limits,
        permissions: Vec<String>,
    ) -> Arc<Self> {
        Arc::new(Self {
            peer: Some(peer),
            limits,
            permissions,
            ..Self::bare(system, id, record)
        })
    }

    fn bare(system: &Arc<System>, id: ProcessId, record: Arc<bindery_manager::Identity>) -> Self {
        static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);
        Self {
            id,
            serial: NEXT_SERIAL.fetch_add(1, Ordering::Relaxed),
            identity: Arc::new((&*record).into()),
            timeouts: system.config.timeouts_of(&record.package_name),
            record,
            system: system.clone(),
            package: None,
            peer: None,
            permissions: Vec::new(),
            limits: system.config.limits,
            meter: Meter::default(),
            bytes_sent: Arc::default(),
            last_called: AtomicU64::new(0),
            dead: AtomicBool::new(false),
            state: Mutex::default(),
        }
    }

    #[inline]
    pub fn package(&self) -> &LoadedPackage {
        self.package
            .as_ref()
            .expect("only a guest's process runs code")
    }

    pub fn has_permission(&self, permission: &str) -> bool {
        self.identity.kind == IdentityKind::Operator
            || self.permissions.iter().any(|held| held == permission)
    }

    /// What the operator has granted it. None for an isolated process, which gets nothing.
    fn grants(&self) -> Option<&PackageConfig> {
        (self.identity.kind != IdentityKind::Isolated).then(|| &self.package().settings)
    }

    /// How long it waits for a call to `callee`. Either package may have been given more time.
    pub fn call_timeout(&self, callee: &Process) -> Duration {
        self.timeouts.call.max(callee.timeouts.call)
    }

    fn sees_files(&self) -> bool {
        let components = &self.package().components;
        self.grants().is_some() && components.iter().any(|it| it.uses_files)
    }

    /// The permissions that another host's operator may grant it.
    pub fn asks_for(&self) -> &[String] {
        self.package
            .as_ref()
            .map_or(&self.permissions, |it| &it.files.manifest.uses_permissions)
    }

    /// Whether it has nothing to do.
    pub fn is_idle(&self) -> bool {
        self.peer.is_some() || self.lock().store.is_some()
    }

    #[inline]
    pub fn is_dead(&self) -> bool {
        self.dead.load(Ordering::Acquire)
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Queues a job, or gives it back if the process is dead.
    pub fn submit(self: &Arc<Self>, job: Job) -> Option<Job> {
        self.submit_locked(self.lock(), job)
    }

    pub fn submit_locked(self: &Arc<Self>, mut state: MutexGuard<State>, job: Job) -> Option<Job> {
        if state.death.is_some() {
            return Some(job);
        }
        if let Some(peer) = &self.peer {
            peer.forward(job);
            return None;
        }
        match (state.jobs.back_mut(), job) {
            // Callbacks can be cancelled, so a run of them takes one place in the queue.
            (Some(Job::Callbacks { up_to }), Job::Callbacks { up_to: later }) => *up_to = later,
            (_, job) => state.jobs.push_back(job),
        }
        let idle = state.store.take();
        drop(state);
        if let Some(store) = idle {
            self.drain_in_background(store);
        }
        None
    }

    /// Takes a call that has not begun out of the queue, since nobody wants its answer.
    pub fn withdraw(&self, call: &Arc<Call>) {
        if let Some(peer) = &self.peer {
            return peer.withdraw(call);
        }
        self.unqueue(
            |job| matches!(job, Job::Call { call: queued, .. } if Arc::ptr_eq(queued, call)),
        );
    }

    fn unqueue(&self, is_it: impl Fn(&Job) -> bool) {
        let mut state = self.lock();
        let job = state
            .jobs
            .iter()
            .position(is_it)
            .and_then(|place| state.jobs.remove(place));
        drop(state);
        drop(job);
    }
}

impl State {
    /// The Store, if the process is idle. Whoever takes it must pass it to [`run_call`].
    #[inline]
    pub fn take_idle_store(&mut self) -> Option<Store<Guest>> {
        self.store.take()
    }

    pub fn wake_with(&mut self, waker: &Waker) {
        match &mut self.waker {
            Some(current) => current.clone_from(waker),
            none => *none = Some(waker.clone()),
        }
    }

    pub fn take_waker(&mut self) -> Option<Waker> {
        self.waker.take()
    }
}
