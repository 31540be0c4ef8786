//! The records, under Android's names.
//!
//! A [`ServiceRecord`] has an [`IntentBindRecord`] for each distinct intent. That has an
//! [`AppBindRecord`] for each client [`ProcessRecord`], which has a [`ConnectionRecord`] for each
//! bind. A connection also belongs to the [`ContextRecord`] that made it.

use crate::ids::{AppBindId, IntentBindId, ServiceId};
use crate::intent::BindingKey;
use crate::manager::{
    Charge, GuestTimer, KeyRecord, Lift, Queue, Standing, Starts, Tenancy, TimerKey,
};
use crate::roster::Roster;
use crate::{
    ActivityId, ActivityOutcome, Cause, ComponentName, ConnectionId, ConnectionInfo, ContextId,
    Delivery, Identity, Intent, Origin, PackageSpec, ProcessId, ServiceInfo, ServiceSpec,
};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

/// A process across its runs.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct ProcessKey {
    pub package: Arc<str>,
    pub user: u32,
    pub name: Arc<str>,
    /// The isolated service that has the process to itself.
    pub isolated: Option<ServiceKey>,
}

pub(crate) struct ProcessRecord<B> {
    pub identity: Arc<Identity>,
    pub key: ProcessKey,
    pub role: Role,
    pub stage: Stage,
    /// The version of the package that it was started from.
    pub package: Arc<PackageSpec>,
    /// The package that its room and its requests count against.
    pub account: Arc<str>,
    pub born: Duration,
    /// Set when it is to be killed after its last lifecycle callback.
    pub retiring: Option<Cause>,
    /// Set when it runs an old version. It is killed at this deadline at the latest.
    pub superseded: Option<TimerKey>,
    pub services: Roster<ServiceId>,
    pub started_services: usize,
    pub activities: Roster<ActivityId>,
    pub contexts: Roster<ContextId>,
    pub application_contexts: BTreeMap<usize, ContextId>,
    pub connections: usize,
    /// By component and key.
    pub keys: HashMap<(usize, u64), KeyRecord<B>>,
    /// Where the latest `debug-unbind` keys were unbound.
    pub unbound_keys: VecDeque<((usize, u64), Origin)>,
    /// By component and token.
    pub timers: HashMap<(usize, u64), GuestTimer>,
    /// The bindings whose binder lives in this process.
    pub lent: Roster<IntentBindId>,
    pub queue: Queue<B>,
    pub standing: Standing,
    pub tenancy: Tenancy,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Operator,
    Peer,
    Shared,
    Isolated,
    Command,
}

impl Role {
    pub fn runs_here(self) -> bool {
        !matches!(self, Self::Operator | Self::Peer)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Not asked for yet: the package's old version is still on its way out.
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
    pub connections: Roster<ConnectionId>,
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
    pub life: ActivityLife,
}

pub(crate) enum ActivityLife {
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
    /// The package that its process counts against.
    pub account: Arc<str>,
    pub life: Life,
    pub bindings: HashMap<BindingKey, IntentBindId>,
    pub binding_order: Roster<IntentBindId>,
    pub auto_creates: usize,
    pub starts: Starts,
    /// Whether whoever is waiting for `on-create` is in the foreground.
    pub foreground: bool,
    /// The last wait before a restart, unless it has been reset.
    pub backoff: Option<Duration>,
    pub restarts: u32,
    pub last_request: Duration,
    /// Its `allow-oom-management` connections.
    pub managed: Roster<ConnectionId>,
    pub attention: Attention,
}

impl ServiceRecord {
    pub fn is_needed(&self) -> bool {
        self.starts.started || self.auto_creates > 0
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Life {
    /// Only passive connections wait for it.
    Idle,
    AwaitingProcess(ProcessId),
    Running {
        process: ProcessId,
        context: ContextId,
        since: Duration,
    },
    /// It has lost its instance, and the request that is under way will decide what follows.
    Stranded,
    Restarting(TimerKey),
}

impl Life {
    pub fn process(self) -> Option<ProcessId> {
        match self {
            Self::AwaitingProcess(process) | Self::Running { process, .. } => Some(process),
            Self::Idle | Self::Stranded | Self::Restarting(_) => None,
        }
    }
}

/// Whether `allow-oom-management` connections still lift a service.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Attention {
    /// It has no such connection.
    Unwatched,
    Watched(TimerKey),
    Neglected,
}

pub(crate) struct IntentBindRecord<B> {
    pub service: ServiceId,
    pub intent: Arc<Intent>,
    pub charge: Charge,
    pub phase: BindPhase,
    pub offer: Offer<B>,
    /// Whether whoever last bound or unbound is in the foreground.
    pub foreground: bool,
    pub clients: FxHashMap<ProcessId, AppBindId>,
    pub client_order: Roster<AppBindId>,
}

/// What the service's instance has been told about a binding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BindPhase {
    Unasked,
    /// `on-unbind` is owed.
    Bound,
    /// `on-unbind` has not answered yet.
    Unbinding,
    WantsRebind,
    /// `on-unbind` answered false: the instance hears no more.
    Silent,
}

/// What a binding has for its clients.
#[derive(Clone, PartialEq)]
pub(crate) enum Offer<B> {
    /// No answer yet, or a binder that has died.
    Nothing,
    Null,
    Binder(B),
}

pub(crate) struct AppBindRecord {
    pub binding: IntentBindId,
    pub client: ProcessId,
    pub connections: Roster<ConnectionId>,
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
    pub holds: Offer<B>,
    /// The tickets of its latest such callbacks, which may still be queued.
    pub connected_ticket: Option<u64>,
    pub null_ticket: Option<u64>,
    pub lift: Option<Lift>,
    pub origin: Option<Origin>,
    pub since: Duration,
    /// The account that the table of associations has it under, if there was room.
    pub associated: Option<Arc<str>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Target {
    Local {
        service: ServiceId,
        app_bind: AppBindId,
    },
    Foreign,
    Dead,
}
