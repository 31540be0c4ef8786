//! A process: one Store, and the queue of work that waits for it.
//!
//! The Store moves to whoever runs it: the caller's task when the process is idle, and
//! otherwise a task that lasts until the queue is empty. No lock is held while a guest runs.
//!
//! An *async* process is the exception: one task holds its Store for life. See [`event_loop`].

mod access;
mod callback_runner;
mod callbacks;
mod death;
mod death_links;
mod descriptors;
mod event_loop;
mod frame;
mod guest;
mod hosting;
mod in_flight;
mod instance;
mod job;
mod memory;
mod meter;
mod notices;
mod objects;
mod own_wakes;
mod pacer;
mod pool;
mod report;
mod requests;
mod runner;
mod scheduler;
mod tasks;
mod terminal;
mod time_slice;
mod watchdog;
mod worker;

use std::any::Any;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::Waker;
use std::time::Duration;

pub(crate) use access::StoreAccess;
use bindery_manager::ProcessId;
#[cfg(feature = "http-server")]
pub(crate) use callback_runner::call_handler;
pub(crate) use death::Death;
pub(crate) use descriptors::Descriptors;
pub(crate) use event_loop::with_whole_store;
pub(crate) use frame::{Caller, Frame, Work};
pub use guest::Guest;
pub(crate) use guest::GuestStore;
pub(crate) use in_flight::{ArgumentCharge, InFlight};
pub(crate) use instance::Instance;
pub(crate) use job::{HostRequest, Job};
pub(crate) use meter::{Meter, Pause};
use parking_lot::{Mutex, MutexGuard};
#[cfg(feature = "nats")]
pub(crate) use requests::package_of;
pub(crate) use runner::run_call;
use rustc_hash::FxHashMap;
pub(crate) use tasks::{TaskId, follow_task};
pub(crate) use terminal::Terminal;
pub use terminal::TerminalEvent;
pub(crate) use time_slice::was_preempted;
use tokio::sync::Notify;
use wasmtime::Store;
#[cfg(feature = "http")]
pub(crate) use watchdog::DeadlineWarning;
pub(crate) use watchdog::unless_killed;

use super::call::{Call, OneWayQueues};
use super::package::LoadedPackage;
use super::system::{System, Traffic};
use super::{Ended, RemoteProcess};
use crate::model::{Identity, IdentityKind};
use crate::package::config::{Limits, Timeouts};

/// What a process is.
pub(crate) enum Kind {
    /// Components of this package, in a Store on this host.
    Guest(Arc<LoadedPackage>),
    /// Passes calls on to workers, which are guests of this package. See [`pool`].
    Pool(Arc<LoadedPackage>),
    /// The embedding program. It makes calls, and takes those to the objects that it has made.
    Operator,
    /// Services that the embedding program has published. See [`hosting`].
    System(Arc<LoadedPackage>),
    /// A process on another host.
    Remote(Box<dyn RemoteProcess>),
}

pub(crate) struct Process {
    pub id: ProcessId,
    /// Unlike a pid, this also tells other hosts' processes apart.
    pub serial: u64,
    pub identity: Arc<Identity>,
    /// The name of its package, in a form that is quick to compare.
    pub package_name: Arc<str>,
    pub system: Arc<System>,
    pub kind: Kind,
    /// Set if it is a worker.
    pub pool: Option<Arc<Process>>,
    /// Set if it runs in the recycling engine.
    recycling: OnceLock<worker::Recycling>,
    permissions: Vec<String>,
    pub limits: Limits,
    pub timeouts: Timeouts,
    pub meter: Meter,
    /// See [`Guest::deadline_warning`].
    deadline_warnings: OnceLock<Arc<Notify>>,
    /// The total size of the one-way calls that its package has sent and that have yet to run.
    pub package_queued_bytes: Arc<AtomicUsize>,
    /// When it was last called, or zero once the manager has been told. See `system::recency`.
    pub last_called: AtomicU64,
    /// How many one-way calls it has run to their end. Counting them under its lock would slow
    /// their sender.
    pub one_way_finished: AtomicU64,
    /// How many streams and futures it is writing to other processes.
    pub open_streams: AtomicUsize,
    /// How much its pipes hold that it has yet to read.
    pub unread_bytes: AtomicUsize,
    /// Whether its package is async.
    is_async: bool,
    dead: AtomicBool,
    state: Mutex<State>,
}

/// The part of a process that is behind its lock. Do not drop a node, spawn a task or enter the
/// manager while holding it: each of those may lock it again.
#[derive(Default)]
pub(crate) struct State {
    /// Here only while the process is idle, and so only while `jobs` is empty.
    store: Option<Store<Guest>>,
    jobs: VecDeque<Job>,
    /// The call whose answer the innermost frame is waiting for.
    pub waiting: Option<Arc<Call>>,
    /// A call back to this process on behalf of `waiting`.
    pub nested: Option<Job>,
    /// Whether `jobs` may hold further calls back, which came while `nested` was in use.
    pub has_queued_calls_back: bool,
    /// Wakes the task that holds the Store.
    waker: Option<Waker>,
    death: Option<Death>,
    /// Set in a pool, until it has been reaped.
    workers: Option<Box<pool::Workers>>,
    /// Set in an async process, whose `jobs` are then only its calls.
    event_loop: Option<Box<event_loop::LoopState>>,
    hosting: hosting::Hosting,

    objects: objects::Objects,
    /// Processes with a death link to this one, by serial.
    watchers: FxHashMap<u64, Arc<Process>>,
    pub one_way: OneWayQueues,
    pub traffic: Traffic,
}

impl Process {
    /// `pool` is set for a worker.
    pub fn guest(
        system: &Arc<System>,
        id: ProcessId,
        identity: Arc<Identity>,
        package: Arc<LoadedPackage>,
        pool: Option<Arc<Process>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            pool,
            ..Self::of_package(system, id, identity, package, Kind::Guest)
        })
    }

    pub fn new_pool(
        system: &Arc<System>,
        id: ProcessId,
        identity: Arc<Identity>,
        package: Arc<LoadedPackage>,
        limit: usize,
        reuse: bool,
    ) -> Arc<Self> {
        let mut pool = Self::of_package(system, id, identity, package, Kind::Pool);
        pool.state.get_mut().workers = Some(pool::Workers::new(limit, reuse));
        Arc::new(pool)
    }

    pub fn new_system(
        system: &Arc<System>,
        id: ProcessId,
        identity: Arc<Identity>,
        package: Arc<LoadedPackage>,
    ) -> Arc<Self> {
        Arc::new(Self::of_package(
            system,
            id,
            identity,
            package,
            Kind::System,
        ))
    }

    fn of_package(
        system: &Arc<System>,
        id: ProcessId,
        identity: Arc<Identity>,
        package: Arc<LoadedPackage>,
        kind: fn(Arc<LoadedPackage>) -> Kind,
    ) -> Self {
        let is_isolated = identity.kind == IdentityKind::Isolated;
        let permissions = if is_isolated {
            Vec::new()
        } else {
            package.permissions.clone()
        };
        Self {
            permissions,
            is_async: package.is_async(),
            limits: package.settings.limits,
            timeouts: package.settings.timeouts,
            package_queued_bytes: package.in_flight.queued.clone(),
            ..Self::new(system, id, identity, kind(package.clone()))
        }
    }

    pub fn operator(system: &Arc<System>, id: ProcessId, user: u32) -> Arc<Self> {
        let identity = Identity::operator(user).into();
        let operator = Arc::new(Self::new(system, id, identity, Kind::Operator));
        system.add_operator(&operator);
        operator
    }

    pub fn remote(
        system: &Arc<System>,
        id: ProcessId,
        identity: Arc<Identity>,
        remote: impl RemoteProcess,
        limits: Limits,
        permissions: Vec<String>,
    ) -> Arc<Self> {
        Arc::new(Self {
            limits,
            permissions,
            ..Self::new(system, id, identity, Kind::Remote(Box::new(remote)))
        })
    }

    fn new(system: &Arc<System>, id: ProcessId, identity: Arc<Identity>, kind: Kind) -> Self {
        static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);
        let config = system.config();
        Self {
            id,
            serial: NEXT_SERIAL.fetch_add(1, Ordering::Relaxed),
            package_name: match &kind {
                Kind::Guest(package) | Kind::Pool(package) | Kind::System(package) => {
                    package.name.clone()
                }
                Kind::Operator | Kind::Remote(_) => identity.package.as_str().into(),
            },
            timeouts: config.timeouts_of(&identity.package),
            identity,
            system: system.clone(),
            kind,
            pool: None,
            recycling: OnceLock::new(),
            permissions: Vec::new(),
            limits: config.limits,
            meter: Meter::default(),
            deadline_warnings: OnceLock::new(),
            package_queued_bytes: Arc::default(),
            last_called: AtomicU64::new(0),
            one_way_finished: AtomicU64::new(0),
            open_streams: AtomicUsize::new(0),
            unread_bytes: AtomicUsize::new(0),
            is_async: false,
            dead: AtomicBool::new(false),
            state: Mutex::default(),
        }
    }

    /// The code that it runs. Do not ask the operator or a remote process.
    #[inline]
    pub fn package(&self) -> &Arc<LoadedPackage> {
        match &self.kind {
            Kind::Guest(package) | Kind::Pool(package) | Kind::System(package) => package,
            Kind::Operator | Kind::Remote(_) => unreachable!("only a guest's process runs code"),
        }
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.kind, Kind::Remote(_))
    }

    #[inline]
    pub fn is_async(&self) -> bool {
        self.is_async
    }

    pub fn is_pool(&self) -> bool {
        matches!(self.kind, Kind::Pool(_))
    }

    pub fn has_permission(&self, permission: &str) -> bool {
        self.identity.kind == IdentityKind::Operator
            || self.permissions.iter().any(|held| held == permission)
    }

    /// An isolated process gets no permissions, no grants and no `/data`.
    pub fn is_isolated(&self) -> bool {
        self.identity.kind == IdentityKind::Isolated
    }

    /// What a capability's section of the config has granted it, if anything.
    pub fn grant<T: Any>(&self) -> Option<&T> {
        let grants = &self.package().settings.grants;
        grants.get().filter(|_| !self.is_isolated())
    }

    /// How long it waits for a call to `callee`. Either package may have been given more time.
    pub fn call_timeout(&self, callee: &Process) -> Duration {
        self.timeouts.call.max(callee.timeouts.call)
    }

    /// The permissions that another host's operator may grant it.
    pub fn requested_permissions(&self) -> &[String] {
        match &self.kind {
            Kind::Guest(package) | Kind::Pool(package) | Kind::System(package) => {
                &package.on_disk.manifest.uses_permissions
            }
            Kind::Operator | Kind::Remote(_) => &self.permissions,
        }
    }

    /// Whether it has no job, running or queued.
    pub fn is_idle(&self) -> bool {
        let state = self.lock();
        if self.is_hosted() {
            return state.hosting.is_idle() && state.jobs.is_empty();
        }
        let is_idle_loop = (state.event_loop.as_ref())
            .is_some_and(|it| it.is_idle && it.others.is_empty() && state.jobs.is_empty());
        self.is_remote() || state.store.is_some() || state.is_idle_pool() || is_idle_loop
    }

    /// How many jobs wait for it.
    pub fn queue_len(&self) -> usize {
        let state = self.lock();
        // A worker's calls wait in its pool.
        let is_own = |it: &&Job| !matches!(it, Job::TakeFromPool);
        let others = state.event_loop.iter().flat_map(|it| &it.others);
        match self.pool {
            Some(_) => state.jobs.iter().chain(others).filter(is_own).count(),
            None => state.jobs.len() + others.count(),
        }
    }

    #[inline]
    pub fn is_dead(&self) -> bool {
        self.dead.load(Ordering::Acquire)
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Queues a job, or gives it back if the process is dead or closing.
    pub fn submit(self: &Arc<Self>, job: Job) -> Option<Job> {
        self.submit_locked(self.lock(), job)
    }

    pub fn submit_locked(self: &Arc<Self>, mut state: MutexGuard<State>, job: Job) -> Option<Job> {
        if state.death.is_some() {
            return Some(job);
        }
        match &self.kind {
            Kind::Remote(remote) => remote.forward(job),
            Kind::Pool(_) => return self.submit_to_pool(state, job),
            Kind::Guest(_) => self.submit_to_guest(state, job),
            Kind::Operator | Kind::System(_) => {
                enqueue(&mut state.jobs, job);
                self.drain_hosted(state);
            }
        }
        None
    }

    #[inline]
    fn submit_to_guest(self: &Arc<Self>, mut state: MutexGuard<State>, job: Job) {
        if self.is_async {
            let queue = match job.is_any_call() {
                true => &mut state.jobs,
                false => &mut state.event_loop().others,
            };
            enqueue(queue, job);
            let waker = state.event_loop().waker.take();
            drop(state);
            return waker.into_iter().for_each(Waker::wake);
        }
        enqueue(&mut state.jobs, job);
        let idle = state.store.take();
        drop(state);
        if let Some(store) = idle {
            self.drain_in_background(store);
        }
    }

    /// Takes a call that has not begun out of the queue, since nobody wants its answer.
    pub fn cancel_call(self: &Arc<Self>, call: &Arc<Call>) {
        if let Kind::Remote(remote) = &self.kind {
            return remote.cancel_call(call);
        }
        self.unqueue(|job| job.is_call(call));
    }

    pub fn unqueue(self: &Arc<Self>, is_it: impl Fn(&Job) -> bool) -> Option<Job> {
        let mut state = self.lock();
        let take = |jobs: &mut VecDeque<Job>| jobs.remove(jobs.iter().position(&is_it)?);
        let job = take(&mut state.jobs).or_else(|| take(&mut state.event_loop.as_mut()?.others));
        self.staff(state);
        job
    }
}

#[inline]
fn enqueue(queue: &mut VecDeque<Job>, job: Job) {
    match (queue.back_mut(), job) {
        // Consecutive callbacks share one job. Otherwise a guest could fill the queue with
        // callbacks that it then cancels.
        (Some(Job::Callbacks { up_to }), Job::Callbacks { up_to: later }) => *up_to = later,
        (_, job) => queue.push_back(job),
    }
}

impl State {
    /// Takes the oldest queued call that `is_wanted`, if any call back has had to be queued.
    pub fn take_call_back(&mut self, is_wanted: impl Fn(&Arc<Call>) -> bool) -> Option<Job> {
        self.has_queued_calls_back &= !self.jobs.is_empty();
        let mut jobs = self.has_queued_calls_back.then(|| self.jobs.iter())?;
        let index = jobs.position(|job| job.call().is_some_and(&is_wanted))?;
        self.jobs.remove(index)
    }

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
