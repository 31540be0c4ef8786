//! What the manager asks its caller to do.

use std::fmt;
use std::sync::Arc;

use crate::{ActivityId, ConnectionId, Identity, ProcessId, Report};

/// A reference to an object. Two are equal when they reach the same object.
///
/// The manager clones and drops binders inside its methods, so neither may call back into it.
pub trait Binder: Clone + PartialEq {
    /// The process that the object lives in, and dies with.
    fn owner(&self) -> ProcessId;
}

/// Something to carry out. Actions must be carried out in the order they are polled.
#[derive(Clone, Debug)]
pub enum Action<B> {
    /// Start a process, then call [`process_started`](crate::Manager::process_started) or
    /// [`process_died`](crate::Manager::process_died).
    StartProcess {
        /// The new process.
        process: ProcessId,
        /// Its identity.
        identity: Arc<Identity>,
        /// The component that is needed first.
        component: usize,
        /// What it is to run.
        kind: ProcessKind,
    },
    /// A worker has begun no call for a while. Unless it is still in one, call
    /// [`stop_worker`](crate::Manager::stop_worker).
    WorkerUnused(ProcessId),
    /// End a process. The manager already treats it as dead.
    Kill {
        /// The process.
        process: ProcessId,
        /// [`Cause::Stopped`] if it has simply finished its work.
        cause: Cause,
        /// Why, in words for the operator.
        reason: String,
    },
    /// A callback was queued. When the process is free, call
    /// [`begin_callback`](crate::Manager::begin_callback) with this ticket.
    CallbackReady {
        /// The process.
        process: ProcessId,
        /// Greater than every earlier ticket.
        ticket: u64,
    },
    /// An event on a connection with direct [`Delivery`](crate::Delivery).
    Connection {
        /// The connection.
        connection: ConnectionId,
        /// What happened.
        event: ConnectionEvent<B>,
    },
    /// A connection made by [`bind_remote`](crate::Manager::bind_remote) has been unbound.
    RemoteUnbound(ConnectionId),
    /// An activity or a command is over.
    ActivityEnded {
        /// What [`launch`](crate::Manager::launch) returned.
        activity: ActivityId,
        /// How it ended.
        outcome: ActivityOutcome,
    },
    /// An event for traces. The manager expects no reply.
    Report(Report),
}

/// What a new process is to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProcessKind {
    /// Any of its package's components.
    Guest,
    /// No guest. It answers its service's callbacks, and passes calls on to workers, which it asks
    /// for with [`add_worker`](crate::Manager::add_worker). It must not finish `on-destroy` before
    /// the calls that came earlier.
    Pool {
        /// The most workers that it may have.
        workers: usize,
        /// See [`ServiceSpec::reuse`](crate::ServiceSpec::reuse).
        reuse: bool,
    },
    /// The calls that are sent to `pool`.
    Worker {
        /// Its pool.
        pool: ProcessId,
    },
}

/// An event that a client receives about a connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ConnectionEvent<B> {
    /// The service gave this binder.
    Connected(B),
    /// The binder given before is gone. Another may follow.
    Disconnected(Cause),
    /// The service gave no binder.
    NullBinding,
    /// The connection will never connect again, and still has to be unbound.
    BindingDied(Cause),
}

/// How an activity ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActivityOutcome {
    /// It finished by itself, with this code.
    Exited(u8),
    /// Its process died, or the host ended it: [`Cause::Stopped`] at shutdown, and
    /// [`Cause::Updated`] for an update.
    Died(Cause),
}

/// Why a process or a connection ended. It prints as in the WIT, such as `not-responding`.
// The crate `bindery` re-exports this type, so it is stable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// It was no longer needed.
    Stopped,
    /// It trapped or exited.
    Crashed,
    /// It passed a deadline.
    NotResponding,
    /// It was killed by the operator, or to free capacity.
    Killed,
    /// Its package was updated.
    Updated,
    /// Its package was uninstalled.
    Uninstalled,
    /// Its host cannot be reached.
    Unreachable,
    /// The same connection is getting another binder from the service.
    Replaced,
    /// The client may no longer use the service.
    Barred,
    /// Anything else.
    Other,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Stopped => "stopped",
            Self::Crashed => "crashed",
            Self::NotResponding => "not-responding",
            Self::Killed => "killed",
            Self::Updated => "updated",
            Self::Uninstalled => "uninstalled",
            Self::Unreachable => "unreachable",
            Self::Replaced => "replaced",
            Self::Barred => "barred",
            Self::Other => "other",
        })
    }
}
