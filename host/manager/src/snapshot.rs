//! The records as plain data, for `ps` and `dump`. Every list is in a stable order.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::{ComponentName, ConnectionInfo, Identity, Intent, ServiceInfo};

/// Everything that the manager holds, at one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Snapshot {
    /// This host's processes by pid, then other hosts'. The operator is left out.
    pub processes: Vec<ProcessSnapshot>,
    /// Service records, oldest first, including those that wait for a restart.
    pub services: Vec<ServiceSnapshot>,
    /// Connections with no service record here: dead ones, and those to other hosts.
    pub other_connections: Vec<ConnectionSnapshot>,
    /// Activities and commands, oldest first.
    pub activities: Vec<ActivitySnapshot>,
    /// Barred processes, and packages barred from a process.
    pub barred: Vec<BarSnapshot>,
    /// Who has been bound to whom. Old pairs are forgotten when the table is full.
    pub associations: Vec<Association>,
}

/// A process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProcessSnapshot {
    /// Who it is.
    pub identity: Arc<Identity>,
    /// The pid of its pool, if it is a worker.
    pub worker_of: Option<u64>,
    /// Where it is in its life.
    pub state: ProcessState,
    /// From 0 to 900. The highest is killed first.
    pub score: u16,
    /// What gives it that score.
    pub reason: ScoreReason,
    /// The bytes of its memories and tables.
    pub memory: u64,
    /// The most times that any of its services has been restarted.
    pub restarts: u32,
    /// How many callbacks wait for it.
    pub queued_callbacks: usize,
    /// The time since it was asked for.
    pub age: Duration,
}

/// Where a process is in its life. It prints as one lower-case word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProcessState {
    /// It is not up yet.
    Starting,
    /// It is up, and something needs it.
    Running,
    /// It is up, and nothing boosts its priority.
    Cached,
    /// It will be killed after its last lifecycle callback.
    Ending,
    /// It runs on another host.
    Remote,
}

impl fmt::Display for ProcessState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Cached => "cached",
            Self::Ending => "ending",
            Self::Remote => "remote",
        })
    }
}

/// What gives a process its score. It prints as a few words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ScoreReason {
    /// It is the operator, or runs on another host.
    Outside,
    /// It holds an activity or a command.
    Activity,
    /// A lifecycle callback is pending or running.
    Callback,
    /// It holds a started service.
    Started,
    /// This client is bound to it.
    BoundBy(Arc<Identity>),
    /// It is a worker of the pool with this pid.
    WorkerOf(u64),
    /// Nothing boosts it.
    Cached,
}

impl fmt::Display for ScoreReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Outside => f.pad("outside this host"),
            Self::Activity => f.pad("activity"),
            Self::Callback => f.pad("lifecycle callback"),
            Self::Started => f.pad("started service"),
            Self::BoundBy(client) => f.pad(&format!("bound by {}", client.process.escape_debug())),
            Self::WorkerOf(pid) => f.pad(&format!("worker of {pid}")),
            Self::Cached => f.pad("cached"),
        }
    }
}

/// A service record.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceSnapshot {
    /// Which record it is.
    pub info: Arc<ServiceInfo>,
    /// Where it is in its life.
    pub state: ServiceState,
    /// The pid of its process, while it has one.
    pub pid: Option<u64>,
    /// Whether it is started.
    pub started: bool,
    /// How often it has been launched again after a death.
    pub restarts: u32,
    /// Its bindings, oldest first.
    pub bindings: Vec<BindingSnapshot>,
}

/// Where a service record is in its life. It prints as one lower-case word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceState {
    /// It is not running, and has only connections without `auto-create`.
    Waiting,
    /// Its process is not up yet.
    Starting,
    /// It has an instance.
    Running,
    /// Its process died, and it is still needed.
    Restarting {
        /// The time left until it is launched.
        due_in: Duration,
    },
}

impl fmt::Display for ServiceState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Waiting => "waiting",
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Restarting { .. } => "restarting",
        })
    }
}

/// One distinct intent of a service.
#[derive(Clone, Debug, PartialEq)]
pub struct BindingSnapshot {
    /// The intent of whoever bound first.
    pub intent: Arc<Intent>,
    /// The state that a new connection would have immediately.
    pub state: ConnectionState,
    /// The processes bound to it.
    pub clients: Vec<ClientSnapshot>,
}

/// One process's part in a binding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClientSnapshot {
    /// Its connections, oldest first.
    pub connections: Vec<ConnectionSnapshot>,
}

/// A connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConnectionSnapshot {
    /// Which connection it is.
    pub info: ConnectionInfo,
    /// What its client was last told.
    pub state: ConnectionState,
    /// The other host that its service runs on.
    pub host: Option<Arc<str>>,
    /// The time since it was bound.
    pub age: Duration,
}

/// What a connection has from its service. It prints as one lower-case word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectionState {
    /// No binder yet, but one may come.
    Waiting,
    /// A binder.
    Connected,
    /// A null binding.
    Null,
    /// No binder, and none will ever come.
    Dead,
}

impl fmt::Display for ConnectionState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Waiting => "waiting",
            Self::Connected => "connected",
            Self::Null => "null",
            Self::Dead => "dead",
        })
    }
}

/// An activity or a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActivitySnapshot {
    /// Its name.
    pub name: ComponentName,
    /// Its process.
    pub process: Arc<Identity>,
}

/// A barred process, or a package barred from a process.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BarSnapshot {
    /// The full name of the process.
    pub process_name: Arc<str>,
    /// The user it runs as.
    pub user: u32,
    /// The one package that is barred. `None` if all callers are.
    pub caller: Option<Arc<str>>,
    /// The time left.
    pub ends_in: Duration,
}

/// How much one package has used one service.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Association {
    /// The client's package, followed by `@HOST` if it is on another host.
    pub client: Arc<str>,
    /// The service.
    pub service: ComponentName,
    /// How many binds there have been.
    pub times: u64,
    /// How many of them are still bound.
    pub open: usize,
    /// How long at least one was bound.
    pub total: Duration,
}
