//! The host's records at one moment, as plain data.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::json::{optional_seconds, seconds};
use super::{Event, Identity};

/// Who uses whom, and why each process is alive. Its JSON form is that of `bindery dump`.
///
/// States are lower-case words, and later versions may add more. In JSON, times are seconds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Snapshot {
    /// The time since the host started.
    #[serde(with = "seconds")]
    pub time: Duration,
    /// This host's processes by pid, then those of other hosts that are bound here.
    pub processes: Vec<ProcessRecord>,
    /// Services that run or are waited for, oldest first.
    pub services: Vec<ServiceRecord>,
    /// Connections with no service on this host: dead ones, and those to other hosts.
    pub other_connections: Vec<ConnectionRecord>,
    /// Activities and commands that have not finished.
    pub activities: Vec<ActivityRecord>,
    /// Processes that have crashed too often.
    pub barred: Vec<Bar>,
    /// The latest deaths, oldest first, other than of processes that had finished their work.
    pub deaths: Vec<Event>,
    /// The latest leaked connections, oldest first.
    pub leaks: Vec<Event>,
    /// Who has been bound to whom.
    pub usage: Vec<Usage>,
    /// Who has called whom.
    pub calls: Vec<CallCount>,
    /// The loaded packages, by name.
    #[serde(default)]
    pub packages: Vec<PackageRecord>,
}

/// A loaded package.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct PackageRecord {
    /// Its name.
    pub name: String,
    /// Its version.
    pub version: String,
    /// See [`PackageInfo::capability_notes`](crate::PackageInfo::capability_notes).
    pub capability_notes: Vec<String>,
}

/// A process.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct ProcessRecord {
    /// Who it is.
    pub identity: Identity,
    /// `starting`, `running`, `cached`, `ending` or `remote`.
    pub state: String,
    /// From 0 to 900. The highest is killed first when the host is short of capacity.
    pub score: u16,
    /// What gives it that score, for people to read.
    pub reason: String,
    /// The bytes of its memories and tables.
    pub memory: u64,
    /// The most times that any of its services has been restarted.
    pub restarts: u32,
    /// The time since it started.
    #[serde(with = "seconds")]
    pub age: Duration,
    /// How long its guest has run, sampled every 5 ms.
    #[serde(default, with = "seconds")]
    pub cpu_time: Duration,
    /// How many calls, requests and callbacks wait for it.
    #[serde(default)]
    pub queued: usize,
    /// Whether its package is async, so that it can run many calls at once.
    #[serde(default, rename = "async")]
    pub is_async: bool,
    /// If it is async, how many calls it has started and not yet answered.
    #[serde(default)]
    pub calls_in_flight: usize,
    /// How many streams and futures it has sent and is still to finish writing.
    #[serde(default)]
    pub open_streams: usize,
    /// If it is a pool, the most workers that it may have.
    #[serde(default)]
    pub max_workers: Option<usize>,
    /// If it is a worker, the pid of its pool.
    #[serde(default)]
    pub worker_of: Option<u64>,
}

/// One service, for one user and one instance name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct ServiceRecord {
    /// As `PACKAGE/NAME`.
    pub name: String,
    /// The user that it runs as.
    pub user: u32,
    /// Its instance name, if it was given one.
    pub instance: Option<String>,
    /// The name of its process.
    pub process: String,
    /// Its process, while it has one.
    pub pid: Option<u64>,
    /// `waiting` (only passive connections want it), `starting`, `running` or `restarting`.
    pub state: String,
    /// The time until it restarts, if it is `restarting`.
    #[serde(with = "optional_seconds")]
    pub restart_in: Option<Duration>,
    /// Whether it has been started, and not stopped since.
    pub started: bool,
    /// How often it has been restarted.
    pub restarts: u32,
    /// One for each distinct intent, oldest first.
    pub bindings: Vec<BindingRecord>,
}

/// One distinct intent of a service.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct BindingRecord {
    /// The intent's action.
    pub action: Option<String>,
    /// The intent's URI.
    pub data: Option<String>,
    /// The type of the data.
    pub mime_type: Option<String>,
    /// The intent's categories.
    pub categories: Vec<String>,
    /// `waiting`, `connected` or `null`.
    pub state: String,
    /// Its connections. Those of one client are together.
    pub connections: Vec<ConnectionRecord>,
}

impl BindingRecord {
    /// The intent, formatted as in the `detail` of a callback event.
    #[doc(hidden)]
    pub fn intent(&self) -> String {
        format_intent(&self.action, &self.data, &self.mime_type, &self.categories)
    }
}

/// Such as `action=edit category=text`. Saved transcripts hold this wording.
pub(crate) fn format_intent(
    action: &Option<String>,
    data: &Option<String>,
    mime_type: &Option<String>,
    categories: &[String],
) -> String {
    let parts = [
        ("action", action.as_slice()),
        ("data", data.as_slice()),
        ("mime-type", mime_type.as_slice()),
        ("category", categories),
    ];
    let words = parts
        .iter()
        .flat_map(|(key, values)| values.iter().map(move |value| format!("{key}={value}")));
    words.collect::<Vec<_>>().join(" ")
}

/// One bind.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct ConnectionRecord {
    /// The host's number for it, as in events.
    pub connection: u64,
    /// The process that bound.
    pub client: Identity,
    /// The service, as `PACKAGE/NAME`.
    pub service: String,
    /// The other host that the service runs on.
    pub host: Option<String>,
    /// Such as `auto-create`.
    pub flags: Vec<String>,
    /// `waiting`, `connected`, `null` or `dead`.
    pub state: String,
    /// The time since the bind.
    #[serde(with = "seconds")]
    pub age: Duration,
}

/// An activity or a command.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct ActivityRecord {
    /// As `PACKAGE/NAME`.
    pub name: String,
    /// Its process.
    pub pid: u64,
}

/// A process whose services are refused for a time.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Bar {
    /// The name of the process.
    pub process: String,
    /// The user that it runs as.
    pub user: u32,
    /// The one package that is refused. None if all are.
    pub caller: Option<String>,
    /// The time left.
    #[serde(with = "seconds")]
    pub ends_in: Duration,
}

/// How much one package has been bound to one service.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Usage {
    /// The client's package.
    pub client: String,
    /// The service, as `PACKAGE/NAME`.
    pub service: String,
    /// How many binds there have been.
    pub binds: u64,
    /// How many of them are still bound.
    pub open: usize,
    /// How long at least one was bound.
    #[serde(with = "seconds")]
    pub bound_for: Duration,
}

/// How much one package has called the processes of one name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct CallCount {
    /// The caller's package.
    pub caller: String,
    /// The name of the process called.
    pub callee: String,
    /// Calls sent, both two-way and one-way.
    pub calls: u64,
    /// Two-way calls that ended in a `remote-error`.
    pub errors: u64,
    /// One-way calls that were dropped.
    pub dropped: u64,
}
