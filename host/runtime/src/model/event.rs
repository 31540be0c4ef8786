//! The events that the host reports to observers.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::json::{lossy, seconds};
use super::{Cause, Identity};

/// Something that happened in the host.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The time since the host started.
    #[serde(with = "seconds")]
    pub time: Duration,
    /// The process that it happened in. None if it concerns only the host's records.
    pub process: Option<Arc<Identity>>,
    /// What happened.
    #[serde(flatten)]
    pub kind: EventKind,
}

/// What an [`Event`] says. Services and activities are named `PACKAGE/NAME`.
///
/// It prints as one line, without any backtrace, and with guests' control characters escaped.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(
    tag = "event",
    rename_all = "kebab-case",
    rename_all_fields = "kebab-case"
)]
#[non_exhaustive]
pub enum EventKind {
    /// A package was loaded.
    #[non_exhaustive]
    Loaded {
        /// Its name.
        package: String,
        /// Its version.
        version: String,
        /// Whether it replaced one of the same name.
        update: bool,
    },
    /// A package was uninstalled.
    #[non_exhaustive]
    Uninstalled {
        /// Its name.
        package: String,
    },
    /// The process is up.
    #[non_exhaustive]
    ProcessStarted,
    /// The process is gone.
    #[non_exhaustive]
    ProcessDied {
        /// [`Cause::Stopped`] if it had finished its work.
        cause: Cause,
        /// What it was doing, and what went wrong.
        reason: String,
        /// The guest's functions, innermost first. Empty if it was idle.
        backtrace: Vec<String>,
    },
    /// The process bound to a service.
    #[non_exhaustive]
    Bind {
        /// The host's number for the connection, never reused.
        connection: u64,
        /// The service.
        service: String,
        /// Such as `auto-create`.
        flags: Vec<String>,
        /// The guest's own number for the connection, which its callbacks give.
        key: Option<u64>,
    },
    /// A connection of the process was unbound.
    #[non_exhaustive]
    Unbind {
        /// The number that [`Bind`](Self::Bind) gave.
        connection: u64,
        /// The service.
        service: String,
    },
    /// An activity or a service was destroyed with a connection still open.
    #[non_exhaustive]
    Leaked {
        /// The number that [`Bind`](Self::Bind) gave.
        connection: u64,
        /// The service that was bound.
        service: String,
        /// The activity or service that bound it.
        context: String,
        /// Where it was bound, innermost first.
        backtrace: Vec<String>,
    },
    /// The process started a service.
    #[non_exhaustive]
    Start {
        /// The service.
        service: String,
        /// The id that its `on-start-command` gets.
        start_id: u32,
    },
    /// The process stopped a service.
    #[non_exhaustive]
    Stop {
        /// The service.
        service: String,
    },
    /// A request of the process was refused.
    #[non_exhaustive]
    Refused {
        /// Such as `bind-service`.
        request: String,
        /// Why.
        reason: String,
    },
    /// A callback begins in the process.
    #[non_exhaustive]
    Callback {
        /// Its name in the WIT, such as `on-bind`.
        name: String,
        /// The service or activity that it concerns.
        subject: Option<String>,
        /// Its other arguments, for people to read.
        detail: String,
    },
    /// The process answered `on-bind`, and the answer goes to the clients.
    #[non_exhaustive]
    Published {
        /// The service.
        service: String,
        /// False for a null binding.
        has_binder: bool,
    },
    /// The record of a service was ended.
    #[non_exhaustive]
    BroughtDown {
        /// The service.
        service: String,
        /// Whose copy of it.
        user: u32,
        /// Which instance, if it was named.
        instance: Option<String>,
        /// Why.
        cause: Cause,
    },
    /// A service died while it was needed, and will be launched again.
    #[non_exhaustive]
    RestartScheduled {
        /// The service.
        service: String,
        /// How long from now.
        #[serde(with = "seconds")]
        delay: Duration,
    },
    /// A process crashed too often, so its services are refused for a time.
    #[non_exhaustive]
    Barred {
        /// The name of that process.
        barred: String,
        /// The one package that is refused, if its calls were to blame.
        caller: Option<String>,
        /// The number of consecutive crashes.
        crashes: u32,
        /// How long the bar lasts.
        #[serde(with = "seconds")]
        duration: Duration,
    },
    /// A call begins in the process. Only with [`trace_calls`](crate::HostBuilder::trace_calls).
    #[non_exhaustive]
    Call {
        /// The host's number for the call.
        call: u64,
        /// Who made it.
        caller: Arc<Identity>,
        /// Such as `example:compute/compute.add`.
        function: String,
        /// The start of its arguments, in WAVE.
        arguments: String,
        /// Whether the caller went on without waiting.
        one_way: bool,
        /// Whether the process is async, so that its calls may return in any order.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        concurrent: bool,
    },
    /// A traced call has finished. One whose process died has no such event.
    #[non_exhaustive]
    Return {
        /// The number that [`Call`](Self::Call) gave.
        call: u64,
        /// The start of its result in WAVE, or its `remote-error`.
        result: String,
        /// Whether it is a `remote-error`.
        failed: bool,
    },
    /// A call that the process made got no answer from its callee. Only when calls are traced.
    #[non_exhaustive]
    CallFailed {
        /// The function.
        function: String,
        /// Why.
        reason: String,
    },
    /// A stream or a future that the process was writing has ended. Only when calls are traced.
    #[non_exhaustive]
    StreamEnded {
        /// Its type.
        stream: String,
        /// How many items the host took.
        items: u64,
        /// Why it was cut short. None if the process finished it.
        reason: Option<String>,
    },
    /// A one-way call that the process made will never run.
    #[non_exhaustive]
    CallDropped {
        /// The function.
        function: String,
        /// Why.
        reason: String,
    },
    /// The process was refused more memory, disk, file descriptors or web requests.
    #[non_exhaustive]
    LimitReached {
        /// Which limit it met.
        reason: String,
    },
    /// The process wrote a line.
    #[non_exhaustive]
    Output {
        /// Where to.
        stream: StdStream,
        /// The line as written, with its newline unless it is the last or is over 64 KiB.
        #[serde(rename = "text", with = "lossy")]
        bytes: Vec<u8>,
        /// How many of those bytes have come already, in [`PartialOutput`](Self::PartialOutput)s.
        #[serde(default)]
        already_sent: usize,
    },
    /// The process wrote part of a line, such as a prompt, and has not soon finished it.
    /// The whole line still comes as [`Output`](Self::Output).
    #[non_exhaustive]
    PartialOutput {
        /// Where to.
        stream: StdStream,
        /// What it has written since the last event about this line.
        #[serde(rename = "text", with = "lossy")]
        bytes: Vec<u8>,
    },
    /// The process logged a message through `wasi:logging`.
    #[non_exhaustive]
    Log {
        /// How much it matters.
        level: LogLevel,
        /// What it is about, such as the name of a module. It may be empty.
        context: String,
        /// The message, cut at 64 KiB.
        message: String,
    },
    /// A web request of the process got a response, or failed. Only when calls are traced.
    #[non_exhaustive]
    HttpRequest {
        /// Such as `GET`.
        method: String,
        /// Without its query.
        url: String,
        /// The response's status, if there was one.
        status: Option<u16>,
        /// Otherwise, why there was none.
        error: Option<String>,
        /// How long it took, without the response's body.
        #[serde(with = "seconds")]
        duration: Duration,
    },
    /// A listener answered a request. The process is its worker, if it got one. Only when calls are
    /// traced.
    #[non_exhaustive]
    HttpServed {
        /// The service that it was for.
        service: String,
        /// Such as `GET`.
        method: String,
        /// Without its query.
        path: String,
        /// The response's status.
        status: u16,
        /// Why the listener answered in place of the service, if it did.
        error: Option<String>,
        /// How long it took, without the response's body.
        #[serde(with = "seconds")]
        duration: Duration,
    },
    /// The host took a new config.
    #[non_exhaustive]
    Reloaded {
        /// The packages that are restarted, since their settings changed.
        restarted: Vec<String>,
    },
    /// Another host can no longer be reached, so its processes count as dead.
    #[non_exhaustive]
    HostLost {
        /// Its name.
        host: String,
        /// How that became known.
        reason: String,
    },
    /// Something is wrong that the operator can fix. The host keeps running.
    #[non_exhaustive]
    Warning {
        /// What is wrong, and how to fix it if that is known.
        message: String,
    },
    /// A reader of [`Host::events`](crate::Host::events) fell behind.
    #[non_exhaustive]
    Missed {
        /// How many events it will not see.
        count: u64,
    },
}

/// One of a guest's two outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StdStream {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
}

/// The level of a [log message](EventKind::Log), from the least severe to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LogLevel {
    /// Single steps and values.
    Trace,
    /// For finding a fault.
    Debug,
    /// Normal work.
    Info,
    /// Something may be wrong.
    Warn,
    /// Something failed.
    Error,
    /// The guest may be unable to go on.
    Critical,
}

impl std::fmt::Display for LogLevel {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(f)
    }
}
