//! The records, under Android's names.
//!
//! A [`ServiceRecord`] has an [`IntentBindRecord`] for each distinct intent. That has an
//! [`AppBindRecord`] for each client [`ProcessRecord`], which has a [`ConnectionRecord`] for each
//! bind. A connection also belongs to the [`ContextRecord`] that made it.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::ids::{AppBindId, IntentBindId, ServiceId};
use crate::intent::BindingKey;
use crate::manager::{
    BoostTarget, Charge, GuestTimer, IdleCheck, KeyRecord, Pool, Priority, ProcessUsage, Queue,
    Starts, TimerKey,
};
use crate::ordered_set::OrderedSet;
use crate::{
    ActivityId, ActivityOutcome, Cause, ComponentName, ConnectionId, ConnectionInfo, ContextId,
    Delivery, Identity, Intent, Origin, PackageSpec, ProcessId, ServiceInfo, ServiceSpec,
};

/// Identifies a process across restarts, unlike a [`ProcessId`], which names one run.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct ProcessKey {
    pub package: Arc<str>,
    pub user: u32,
    pub name: Arc<str>,
    /// The service that has the process to itself, since it is isolated or has workers.
    pub sole_service: Option<ServiceKey>,
}

impl ProcessKey {
    pub fn sole_service_in<'a>(&self, package: &'a PackageSpec) -> Option<&'a ServiceSpec> {
        let index = package.service_index(&self.sole_service.as_ref()?.name.name)?;
        Some(&package.services[index])
    }
}

pub(crate) struct ProcessRecord<B> {
    pub identity: Arc<Identity>,
    pub key: ProcessKey,
    pub role: Role,
    pub stage: ProcessStage,
    /// The version of the package that it was started from.
    pub package: Arc<PackageSpec>,
    /// The package that is charged for its capacity and its requests.
    pub account: Arc<str>,
    pub created_at: Duration,
    /// Set when it is to be killed after its last lifecycle callback.
    pub retiring: Option<Cause>,
    /// Set when an update has replaced its package. The timer kills it if it has not finished.
    pub superseded: Option<TimerKey>,
    pub services: OrderedSet<ServiceId>,
    pub started_services: usize,
    pub activities: OrderedSet<ActivityId>,
    pub contexts: OrderedSet<ContextId>,
    pub application_contexts: BTreeMap<usize, ContextId>,
    pub connections: usize,
    /// The connection keys in use, by component and key.
    pub keys: HashMap<(usize, u64), KeyRecord<B>>,
    /// Where recent `debug-unbind` keys were unbound, to explain a second unbind.
    pub unbound_keys: VecDeque<((usize, u64), Origin)>,
    /// The guest's timers, by component and token.
    pub timers: HashMap<(usize, u64), GuestTimer>,
    /// The bindings whose binder lives in this process.
    pub hosted_binders: OrderedSet<IntentBindId>,
    pub queue: Queue<B>,
    pub priority: Priority,
    pub usage: ProcessUsage,
    /// Empty unless it is a pool.
    pub pool: Pool,
    /// Set if it is a worker.
    pub idle_check: Option<IdleCheck>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Operator,
    Remote,
    Shared,
    Isolated,
    Command,
    /// Holds one activity, which has the operator's terminal.
    Attached,
    /// Stands for a service's workers, and runs no guest.
    Pool,
    Worker {
        pool: ProcessId,
    },
}

impl Role {
    pub fn runs_here(self) -> bool {
        !matches!(self, Self::Operator | Self::Remote)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ProcessStage {
    /// Not started yet, because processes of the package's old version are still running.
    Held {
        component: usize,
    },
    Starting,
    Up,
}

pub(crate) struct ContextRecord {
    pub process: ProcessId,
    /// The process's identity, except that the operator has one for each user.
    pub identity: Arc<Identity>,
    pub component: usize,
    pub name: ComponentName,
    pub kind: ContextKind,
    pub connections: OrderedSet<ConnectionId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ContextKind {
    Application,
    Activity(ActivityId),
    Service(ServiceId),
}

pub(crate) struct ActivityRecord {
    pub serial: u64,
    pub name: ComponentName,
    pub process: ProcessId,
    pub component: usize,
    pub stage: ActivityStage,
}

pub(crate) enum ActivityStage {
    AwaitingProcess { args: Vec<String> },
    Command,
    Live(ContextId),
    Finishing(ContextId, ActivityOutcome),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct ServiceKey {
    pub name: ComponentName,
    pub user: u32,
    pub instance: Option<Arc<str>>,
    /// The calling package, for a named or an external instance.
    pub private_to: Option<Arc<str>>,
}

/// A service's entry in one version of its package.
#[derive(Clone)]
pub(crate) struct Declaration {
    pub package: Arc<PackageSpec>,
    pub index: usize,
}

impl Declaration {
    pub fn spec(&self) -> &ServiceSpec {
        &self.package.services[self.index]
    }

    pub fn name(&self) -> ComponentName {
        ComponentName::new(self.package.name.clone(), self.spec().name.clone())
    }
}

pub(crate) struct ServiceRecord {
    pub serial: u64,
    pub key: ServiceKey,
    pub info: Arc<ServiceInfo>,
    pub declaration: Declaration,
    pub process_key: ProcessKey,
    /// The package that is charged for its process.
    pub account: Arc<str>,
    pub stage: ServiceStage,
    pub bindings: HashMap<BindingKey, IntentBindId>,
    pub binding_order: OrderedSet<IntentBindId>,
    pub auto_creates: usize,
    pub starts: Starts,
    /// Whether a foreground process is waiting for `on-create`.
    pub foreground: bool,
    /// The previous restart delay, or `None` if the backoff has been reset.
    pub backoff: Option<Duration>,
    pub restarts: u32,
    pub last_request: Duration,
    /// Its `allow-oom-management` connections.
    pub managed: OrderedSet<ConnectionId>,
    pub oom_boost: Boost,
}

impl ServiceRecord {
    pub fn is_needed(&self) -> bool {
        self.starts.started || self.auto_creates > 0
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ServiceStage {
    /// Not running. The record exists only for connections without `auto-create`.
    Idle,
    AwaitingProcess(ProcessId),
    Running {
        process: ProcessId,
        context: ContextId,
        since: Duration,
    },
    /// Its instance has ended. This stage is temporary: before the current request returns, the
    /// service is restarted or brought down.
    Detached,
    Restarting(TimerKey),
}

impl ServiceStage {
    pub fn process(self) -> Option<ProcessId> {
        match self {
            Self::AwaitingProcess(process) | Self::Running { process, .. } => Some(process),
            Self::Idle | Self::Detached | Self::Restarting(_) => None,
        }
    }
}

/// Whether a service's `allow-oom-management` connections still boost its priority.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Boost {
    /// It has no such connection.
    Unmanaged,
    Active(TimerKey),
    Expired,
}

pub(crate) struct IntentBindRecord<B> {
    pub service: ServiceId,
    pub intent: Arc<Intent>,
    pub charge: Charge,
    pub phase: BindPhase,
    pub result: BindResult<B>,
    /// Whether the client that last bound or unbound is in the foreground.
    pub foreground: bool,
    pub clients: FxHashMap<ProcessId, AppBindId>,
    pub client_order: OrderedSet<AppBindId>,
}

/// What the service's instance has been told about a binding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BindPhase {
    NotRequested,
    /// It has received `on-bind` or `on-rebind`, so it must later receive `on-unbind`.
    Bound,
    /// `on-unbind` has not returned yet.
    Unbinding,
    WantsRebind,
    /// `on-unbind` returned false, so the instance gets no more callbacks for this binding.
    RebindDeclined,
}

/// The result of `on-bind`, which is cached for every client of the binding.
#[derive(Clone, PartialEq)]
pub(crate) enum BindResult<B> {
    /// `on-bind` has not returned yet, or its binder has died.
    Nothing,
    Null,
    Binder(B),
}

pub(crate) struct AppBindRecord {
    pub binding: IntentBindId,
    pub client: ProcessId,
    pub connections: OrderedSet<ConnectionId>,
}

pub(crate) struct ConnectionRecord<B> {
    pub info: ConnectionInfo,
    pub context: ContextId,
    pub process: ProcessId,
    pub component: usize,
    pub delivery: Delivery,
    pub target: Target,
    /// The other host, if the service is not on this one.
    pub host: Option<Arc<str>>,
    pub holds: BindResult<B>,
    /// The tickets of its latest connected and null-binding callbacks, which may still be queued.
    pub connected_ticket: Option<u64>,
    pub null_ticket: Option<u64>,
    pub boost_target: Option<BoostTarget>,
    pub origin: Option<Origin>,
    pub since: Duration,
    /// Its account in the table of associations, or `None` if the table was full.
    pub associated: Option<Arc<str>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Target {
    Local {
        service: ServiceId,
        app_bind: AppBindId,
    },
    Remote,
    Dead,
}
