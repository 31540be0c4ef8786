//! What the manager tells traces and operators.

use std::sync::Arc;
use std::time::Duration;

use crate::{BindFlags, Cause, ComponentName, Identity};

/// Identifies a service record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServiceInfo {
    /// The service.
    pub name: ComponentName,
    /// The user it runs as.
    pub user: u32,
    /// The name of the instance, if the client gave one.
    pub instance: Option<Arc<str>>,
    /// The full name of the process it runs in.
    pub process_name: Arc<str>,
}

/// Identifies a connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConnectionInfo {
    /// Counted from 1 and never reused.
    pub serial: u64,
    /// The process that bound.
    pub client: Arc<Identity>,
    /// The client's own number for the connection.
    pub key: Option<u64>,
    /// The service.
    pub service: ComponentName,
    /// The flags of the bind.
    pub flags: BindFlags,
}

/// Something that happened to the records.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    /// A bind was accepted.
    Bound(ConnectionInfo),
    /// A connection was unbound, by its client or on its behalf.
    Unbound(ConnectionInfo),
    /// A context was destroyed with this connection still open. [`Report::Unbound`] follows.
    Leaked {
        /// The connection.
        connection: ConnectionInfo,
        /// The activity or service that bound it.
        context: ComponentName,
        /// Where it was bound.
        origin: Option<String>,
    },
    /// A start was accepted.
    StartRequested {
        /// Who asked.
        caller: Arc<Identity>,
        /// The service.
        service: Arc<ServiceInfo>,
        /// The id that its `on-start-command` will get.
        start_id: u32,
    },
    /// A stop was requested for a service that has a record, or a service stopped itself.
    StopRequested {
        /// Who asked.
        caller: Arc<Identity>,
        /// The service.
        service: Arc<ServiceInfo>,
    },
    /// A service record was ended.
    BroughtDown {
        /// The service.
        service: Arc<ServiceInfo>,
        /// Why.
        cause: Cause,
    },
    /// The result of `on-bind` was cached for a binding's clients.
    Published {
        /// The service.
        service: Arc<ServiceInfo>,
        /// The process that answered.
        process: Arc<Identity>,
        /// False for a null binding.
        has_binder: bool,
    },
    /// A service that is still needed will be launched again.
    RestartScheduled {
        /// The service.
        service: Arc<ServiceInfo>,
        /// How long from now.
        delay: Duration,
    },
    /// A process crashed too often, so its services are refused for a time.
    Barred {
        /// The full name of the process.
        process_name: Arc<str>,
        /// The one package that is barred, if its calls were to blame. `None` if all callers are.
        caller: Option<Arc<str>>,
        /// The number of consecutive crashes.
        crashes: u32,
        /// How long the bar lasts.
        duration: Duration,
    },
}
