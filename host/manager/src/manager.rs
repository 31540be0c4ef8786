//! The manager's state. Each of its jobs has a file in `manager/`.

mod access;
mod accounts;
mod activity;
mod associations;
mod bars;
mod bind;
mod binding;
mod capacity;
mod death;
mod install;
mod notify;
mod oom_management;
mod process;
mod queue;
mod remote;
mod resolve;
mod restart;
mod scores;
mod service;
mod shutdown;
#[cfg(test)]
mod simulation;
mod snapshot;
mod start;
mod timers;
mod unbind;
mod workers;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use slotmap::SlotMap;

pub(crate) use self::accounts::Charge;
pub(crate) use self::capacity::ProcessUsage;
pub(crate) use self::notify::KeyRecord;
pub(crate) use self::queue::Queue;
pub(crate) use self::scores::{BoostTarget, Priority};
pub(crate) use self::start::Starts;
pub(crate) use self::timers::{GuestTimer, TimerKey};
pub(crate) use self::workers::{IdleCheck, Pool};
use crate::ids::{AppBindId, IntentBindId, ServiceId};
use crate::ordered_set::OrderedSet;
use crate::records::{
    ActivityRecord, AppBindRecord, ConnectionRecord, ContextRecord, IntentBindRecord, ProcessKey,
    ProcessRecord, ServiceKey, ServiceRecord,
};
use crate::{
    Action, ActivityId, Binder, ConnectionId, ContextId, PackageSpec, Policy, ProcessId, Report,
};

/// The records of one host, and every rule about their lifetime, restart and priority.
///
/// See the [crate's documentation](crate) for how to drive it.
pub struct Manager<B> {
    policy: Policy,
    now: Duration,
    actions: VecDeque<Action<B>>,
    packages: BTreeMap<Arc<str>, Arc<PackageSpec>>,

    processes: SlotMap<ProcessId, ProcessRecord<B>>,
    contexts: SlotMap<ContextId, ContextRecord>,
    activities: SlotMap<ActivityId, ActivityRecord>,
    services: SlotMap<ServiceId, ServiceRecord>,
    bindings: SlotMap<IntentBindId, IntentBindRecord<B>>,
    app_binds: SlotMap<AppBindId, AppBindRecord>,
    connections: SlotMap<ConnectionId, ConnectionRecord<B>>,

    operator: ProcessId,
    operator_contexts: BTreeMap<u32, ContextId>,
    shared_processes: HashMap<ProcessKey, ProcessId>,
    services_by_key: HashMap<ServiceKey, ServiceId>,
    pending_restarts: HashMap<ProcessKey, OrderedSet<ServiceId>>,
    updates: HashMap<Arc<str>, install::Update>,
    bars: bars::Bars,
    timers: timers::Timers,
    accounts: accounts::Accounts,
    capacity: capacity::Capacity,
    associations: associations::Associations,
    shutdown: Option<shutdown::Shutdown>,
    totals: Totals,
    last: Serials,

    /// Processes whose score may be out of date.
    stale_scores: Vec<ProcessId>,
    /// Retiring processes that may have run their last callback, and so may be ready to kill.
    retire_queue: VecDeque<ProcessId>,
}

/// Running totals, kept so that no request has to scan the records.
#[derive(Default)]
struct Totals {
    live_services: usize,
    services_awaiting_process: usize,
    lifecycle_callbacks: usize,
    destroys: usize,
}

/// The last serial number issued, for each kind of record.
#[derive(Default)]
struct Serials {
    pid: u64,
    ticket: u64,
    connection: u64,
    record: u64,
}

fn next(serial: &mut u64) -> u64 {
    *serial += 1;
    *serial
}

impl<B: Binder> Manager<B> {
    /// A manager with no packages.
    pub fn new(policy: Policy) -> Self {
        let mut manager = Self {
            policy,
            now: Duration::ZERO,
            actions: VecDeque::new(),
            packages: BTreeMap::new(),
            processes: SlotMap::with_key(),
            contexts: SlotMap::with_key(),
            activities: SlotMap::with_key(),
            services: SlotMap::with_key(),
            bindings: SlotMap::with_key(),
            app_binds: SlotMap::with_key(),
            connections: SlotMap::with_key(),
            operator: ProcessId::default(),
            operator_contexts: BTreeMap::new(),
            shared_processes: HashMap::new(),
            services_by_key: HashMap::new(),
            pending_restarts: HashMap::new(),
            updates: HashMap::new(),
            bars: Default::default(),
            timers: Default::default(),
            accounts: Default::default(),
            capacity: Default::default(),
            associations: Default::default(),
            shutdown: None,
            totals: Totals::default(),
            last: Serials::default(),
            stale_scores: Vec::new(),
            retire_queue: VecDeque::new(),
        };
        manager.request(Duration::ZERO, Self::add_operator);
        manager
    }

    /// Applies another policy to the requests from now on.
    ///
    /// It must have the same `users`, `processes` and `total_memory`, on which the records depend.
    pub fn set_policy(&mut self, policy: Policy, now: Duration) {
        self.request(now, |this| this.policy = policy);
    }

    /// The next thing to carry out.
    pub fn poll_action(&mut self) -> Option<Action<B>> {
        self.actions.pop_front()
    }

    /// Runs the body of a public method, then updates scores, kills finished or surplus processes
    /// and advances a shutdown until nothing more changes.
    fn request<T>(&mut self, now: Duration, work: impl FnOnce(&mut Self) -> T) -> T {
        self.now = self.now.max(now);
        let result = work(self);
        loop {
            self.rescore();
            if !(self.end_retired_process() || self.trim_cached() || self.advance_shutdown()) {
                return result;
            }
        }
    }

    fn report(&mut self, report: Report) {
        self.actions.push_back(Action::Report(report));
    }
}

/// Sorts records by their serial numbers, since an arena reuses its slots.
fn in_order<K: Ord, T>(records: impl Iterator<Item = (K, T)>) -> Vec<T> {
    let mut records: Vec<_> = records.collect();
    records.sort_by(|a, b| a.0.cmp(&b.0));
    records.into_iter().map(|(_, record)| record).collect()
}
