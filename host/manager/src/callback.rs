//! Callbacks for guests, and their answers.

use std::sync::Arc;
use std::time::Duration;

use crate::{ComponentName, ConnectionEvent, ContextId, Intent};

/// A callback to run now.
#[derive(Clone, Debug)]
pub struct Callback<B> {
    /// The component whose export is called.
    pub component: usize,
    /// How long it may take. A command's `main` has no limit.
    pub time_allowed: Option<Duration>,
    /// Which export, and its arguments.
    pub kind: CallbackKind<B>,
}

/// Which export a [`Callback`] calls.
#[derive(Clone, Debug)]
pub enum CallbackKind<B> {
    /// A function of `service`.
    Service {
        /// The service.
        name: ComponentName,
        /// The context of this instance of it.
        context: ContextId,
        /// Which function.
        call: ServiceCall,
    },
    /// A function of `service-connection`.
    Connection {
        /// The component's own number for the connection.
        key: u64,
        /// The service.
        name: ComponentName,
        /// Which function.
        event: ConnectionEvent<B>,
    },
    /// `activity.on-create`.
    ActivityCreate {
        /// The activity.
        name: ComponentName,
        /// Its context.
        context: ContextId,
        /// Its arguments.
        args: Vec<String>,
    },
    /// `activity.on-destroy`.
    ActivityDestroy {
        /// The activity.
        name: ComponentName,
    },
    /// `wasi:cli/run`. CallbackResult with [`CallbackResult::Exit`].
    RunCommand {
        /// The command.
        name: ComponentName,
        /// Its arguments.
        args: Vec<String>,
    },
    /// `events.on-timer`.
    Timer {
        /// The token that was posted.
        token: u64,
    },
}

/// A function of the `service` interface.
#[derive(Clone, Debug)]
pub enum ServiceCall {
    /// `on-create`.
    Create,
    /// `on-bind`. CallbackResult with [`CallbackResult::Binder`].
    Bind(Arc<Intent>),
    /// `on-unbind`. CallbackResult with [`CallbackResult::Rebind`].
    Unbind(Arc<Intent>),
    /// `on-rebind`.
    Rebind(Arc<Intent>),
    /// `on-start-command`. CallbackResult with [`CallbackResult::Start`].
    StartCommand {
        /// None when a sticky service is restarted.
        intent: Option<Arc<Intent>>,
        /// Whether this start has been delivered before, and why it is repeated.
        flags: StartFlags,
        /// Counted from 1 for each service record.
        start_id: u32,
    },
    /// `on-destroy`.
    Destroy,
}

/// Whether a start has been delivered before, and why it is repeated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StartFlags {
    /// It was answered with [`StartMode::RedeliverIntent`] and not finished.
    pub redelivery: bool,
    /// Its callback never returned.
    pub retry: bool,
}

/// What becomes of a started service when its process dies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartMode {
    /// It is no longer started.
    NotSticky,
    /// It is started again, with no intent.
    Sticky,
    /// It gets each unfinished start again.
    RedeliverIntent,
}

/// What a callback returned. A variant that does not match the callback is read as that callback's
/// default: no binder, no rebind, not sticky, or exit code 0.
#[derive(Clone, Debug)]
pub enum CallbackResult<B> {
    /// The callback returns nothing.
    Done,
    /// From `on-bind`.
    Binder(Option<B>),
    /// From `on-unbind`: whether the service wants `on-rebind`.
    Rebind(bool),
    /// From `on-start-command`.
    Start(StartMode),
    /// A command's exit code.
    Exit(u8),
}
