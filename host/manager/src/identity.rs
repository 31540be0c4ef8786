//! Who a process is. The crate `bindery` re-exports these types, so they are stable.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::printable;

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

impl Identity {
    /// The operator, acting as `user`.
    #[doc(hidden)]
    pub fn operator(user: u32) -> Self {
        Self {
            package: "bindery.operator".into(),
            user,
            process: "operator".into(),
            pid: 0,
            kind: IdentityKind::Operator,
            on_behalf_of: None,
            remote_host: None,
        }
    }

    /// The package that this process acts for: the client of an external service, or else its own.
    pub(crate) fn owner(&self) -> &str {
        self.on_behalf_of.as_ref().unwrap_or(&self.package)
    }

    /// The account that this process's requests, and the crashes they cause, are charged to.
    pub(crate) fn account(&self) -> Arc<str> {
        let package = self.owner();
        match &self.remote_host {
            Some(host) => format!("{package}@{host}").into(),
            None => package.into(),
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
