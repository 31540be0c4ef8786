//! Who a process is.

use std::sync::Arc;

/// Who a process is. It mirrors `identity` in `bindery:os`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Identity {
    /// The package whose code it runs.
    pub package_name: Arc<str>,
    /// The user it runs as.
    pub user: u32,
    /// Its full name, such as `com.example.calc:remote`.
    pub process_name: Arc<str>,
    /// Counted from 1 and never reused. The operator's is 0.
    pub pid: u64,
    /// What kind of process it is.
    pub kind: IdentityKind,
    /// For an external service, the package that it runs for.
    pub on_behalf_of: Option<Arc<str>>,
    /// The other host that it runs on.
    pub remote_host: Option<Arc<str>>,
}

/// What kind of process an [`Identity`] names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum IdentityKind {
    /// An ordinary process of a package.
    Guest,
    /// The process of an isolated service.
    Isolated,
    /// The CLI, or the program that embeds the host.
    Operator,
}

impl Identity {
    /// The operator, acting as `user`.
    pub fn operator(user: u32) -> Self {
        Self {
            package_name: "bindery.operator".into(),
            user,
            process_name: "operator".into(),
            pid: 0,
            kind: IdentityKind::Operator,
            on_behalf_of: None,
            remote_host: None,
        }
    }

    /// The package that this process works for, on whichever host.
    pub(crate) fn owner(&self) -> &Arc<str> {
        self.on_behalf_of.as_ref().unwrap_or(&self.package_name)
    }

    /// The name that this process's requests and faults are counted under.
    pub(crate) fn account(&self) -> Arc<str> {
        let package = self.owner();
        match &self.remote_host {
            Some(host) => format!("{package}@{host}").into(),
            None => package.clone(),
        }
    }
}
