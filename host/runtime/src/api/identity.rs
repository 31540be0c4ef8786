//! Who a process is, and why it ended.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::printable;

/// Who a process is: `identity` of `bindery:os/ipc`. It prints as the process's name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Identity {
    /// The package whose code it runs.
    pub package: String,
    /// The user that it runs as.
    pub user: u32,
    /// Its name, such as `com.example.calc:remote`.
    pub process: String,
    /// Counted from 1 and never reused. The operator's is 0.
    pub pid: u64,
    /// What kind of process it is.
    pub kind: IdentityKind,
    /// For an external service, the package that it runs for.
    pub on_behalf_of: Option<String>,
    /// The other host that it runs on.
    pub remote_host: Option<String>,
}

/// What kind of process an [`Identity`] names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum IdentityKind {
    /// An ordinary process of a package.
    Guest,
    /// The process of an isolated service, which has no permissions and no files.
    Isolated,
    /// The CLI, or the program that embeds the host.
    Operator,
}

/// Why a process or a connection ended. It prints as in the WIT, such as `not-responding`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// It was no longer needed.
    Stopped,
    /// It trapped or exited.
    Crashed,
    /// It passed a deadline.
    NotResponding,
    /// It was ended by the operator, or to make room.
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

#[doc(hidden)]
impl From<&bindery_manager::Identity> for Identity {
    fn from(identity: &bindery_manager::Identity) -> Self {
        Self {
            package: identity.package_name.to_string(),
            user: identity.user,
            process: identity.process_name.to_string(),
            pid: identity.pid,
            kind: identity.kind.into(),
            on_behalf_of: identity.on_behalf_of.as_deref().map(str::to_owned),
            remote_host: identity.remote_host.as_deref().map(str::to_owned),
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut name = self.process.clone();
        if self.user != 0 {
            name += &format!(" (user {})", self.user);
        }
        if let Some(host) = &self.remote_host {
            name += &format!(" (on {host})");
        }
        f.pad(&printable(&name))
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        bindery_manager::Cause::from(*self).fmt(f)
    }
}
