//! What the manager needs to know of a package.

use std::sync::Arc;
use std::time::Duration;

use crate::{Intent, PackageLimits};

/// A package, as its manifest and the operator's settings describe it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PackageSpec {
    /// The package's name.
    pub name: Arc<str>,
    /// The permissions that it both requested and was granted.
    pub permissions: Vec<String>,
    /// Its limits.
    pub limits: PackageLimits,
    /// Overrides the policy's timeout for foreground callbacks.
    pub foreground: Option<Duration>,
    /// Overrides the policy's timeout for background callbacks.
    pub background: Option<Duration>,
    /// `timeouts.idle`: how long a worker may go unused.
    pub idle: Duration,
    /// Its services, in the manifest's order.
    pub services: Vec<ServiceSpec>,
    /// Its activities and commands.
    pub activities: Vec<ActivitySpec>,
}

impl PackageSpec {
    /// An empty package with the default limits.
    pub fn new(name: impl Into<Arc<str>>) -> Self {
        Self {
            name: name.into(),
            permissions: Vec::new(),
            limits: PackageLimits::default(),
            foreground: None,
            background: None,
            idle: Duration::from_secs(30),
            services: Vec::new(),
            activities: Vec::new(),
        }
    }

    pub(crate) fn service_index(&self, name: &str) -> Option<usize> {
        self.services
            .iter()
            .position(|service| *service.name == *name)
    }
}

/// One `[[service]]`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ServiceSpec {
    /// Its name within the package.
    pub name: Arc<str>,
    /// The full name of its process, such as `com.example.calc:remote`.
    pub process: Arc<str>,
    /// The caller's own number for the component that holds it.
    pub component: usize,
    /// Whether other packages may use it.
    pub exported: bool,
    /// What other packages must hold to use it.
    pub permission: Option<String>,
    /// The intents that it matches when they do not name it.
    pub filter: Filter,
    /// Whether it gets a process to itself, with no permissions.
    pub isolated: bool,
    /// Whether each calling package gets an instance of its own.
    pub external: bool,
    /// Whether it runs once for all users.
    pub single_user: bool,
    /// Whether [`Manager::autostart`](crate::Manager::autostart) starts it.
    pub autostart: bool,
    /// The most workers that it may have. With none, it runs in one process.
    pub workers: Option<usize>,
    /// Whether a worker keeps its instance from one call to the next.
    pub reuse: bool,
}

impl ServiceSpec {
    /// A private service with no filter.
    pub fn new(name: impl Into<Arc<str>>, process: impl Into<Arc<str>>, component: usize) -> Self {
        Self {
            name: name.into(),
            process: process.into(),
            component,
            ..Self::default()
        }
    }

    pub(crate) fn has_own_process(&self) -> bool {
        self.isolated || self.workers.is_some()
    }

    pub(crate) fn runs_externally(&self) -> bool {
        self.external && self.exported && self.isolated
    }
}

/// One `[[activity]]`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ActivitySpec {
    /// Its name within the package.
    pub name: Arc<str>,
    /// The full name of its process.
    pub process: Arc<str>,
    /// The caller's own number for the component that holds it.
    pub component: usize,
    /// Whether it is a `wasi:cli` command, which gets a process to itself.
    pub command: bool,
}

/// The intents that a service matches. An empty filter matches nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    /// An intent's action, if it has one, must be among these.
    pub actions: Vec<String>,
    /// Each of an intent's categories must be among these.
    pub categories: Vec<String>,
    /// The schemes of an intent's data. With none, the intent must have no data.
    pub schemes: Vec<String>,
    /// MIME types, such as `image/png`, `image/*` or `*/*`. With none, the intent must have none.
    pub mime_types: Vec<String>,
}

impl Filter {
    pub(crate) fn matches(&self, intent: &Intent) -> bool {
        let data = match &intent.data {
            Some(uri) => uri
                .split_once(':')
                .is_some_and(|(scheme, _)| self.schemes.iter().any(|own| own == scheme)),
            None => self.schemes.is_empty(),
        };
        let mime_type = match &intent.mime_type {
            Some(wanted) => self
                .mime_types
                .iter()
                .any(|own| mime_types_overlap(own, wanted)),
            None => self.mime_types.is_empty(),
        };
        *self != Self::default()
            && data
            && mime_type
            && intent
                .action
                .iter()
                .all(|action| self.actions.contains(action))
            && intent
                .categories
                .iter()
                .all(|category| self.categories.contains(category))
    }
}

fn mime_types_overlap(a: &str, b: &str) -> bool {
    let overlap = |a: &str, b: &str| a == b || a == "*" || b == "*";
    match (a.split_once('/'), b.split_once('/')) {
        (Some(a), Some(b)) => overlap(a.0, b.0) && overlap(a.1, b.1),
        _ => a == b,
    }
}
