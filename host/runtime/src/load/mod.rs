//! Turns a package on disk into code that is ready to run. No guest runs here.
//!
//! `survey` reads a component's imports and exports, `link` connects the imports, `entries` checks
//! the manifest against the components, and `uses` and `binder_calls` check packages against each
//! other.

mod binary;
mod binder_calls;
mod entries;
mod function;
mod link;
mod offer;
mod package;
mod survey;
mod uses;

use std::sync::{Arc, OnceLock};

use bindery_manager::ComponentName;
use wasmtime::component::{ComponentExportIndex, InstancePre};

pub(crate) use binder_calls::binder_mismatches;
pub(crate) use function::{Function, InterfaceName, Style, Values};
pub(crate) use link::{HostInterface, Loader};
pub(crate) use offer::Offer;
pub(crate) use uses::{Known, MAX_PROBLEMS, Wiring};

use crate::config::PackageConfig;
use crate::os::Callbacks;
use crate::process::{Descriptors, InFlight};
use crate::{Guest, Package};

pub(crate) struct LoadedPackage {
    pub name: Arc<str>,
    pub files: Package,
    pub settings: PackageConfig,
    /// Asked for and granted.
    pub permissions: Vec<String>,
    pub components: Vec<LoadedComponent>,
    pub services: Vec<LoadedService>,
    /// The distinct services that `[uses]` names.
    pub providers: Vec<ComponentName>,
    pub spec: Arc<bindery_manager::PackageSpec>,
    /// What was found not to work when it was loaded.
    pub warnings: OnceLock<Vec<String>>,
    pub in_flight: InFlight,
    /// The file descriptors that its processes hold.
    pub descriptors: Descriptors,
}

pub(crate) struct LoadedComponent {
    pub pre: InstancePre<Guest>,
    pub callbacks: Callbacks,
    pub imports: Vec<Import>,
    pub exports: Vec<ExportedFunction>,
    /// One for each binder interface that it exports.
    binder_offers: Vec<(InterfaceName, Arc<Offer>)>,
    pub reentrant: bool,
    pub uses_files: bool,
    /// Whether it imports an interface of the embedding program.
    pub uses_host_interfaces: bool,
    pub memories: usize,
}

pub(crate) struct Import {
    /// As `[uses]` spells it.
    pub name: InterfaceName,
    pub function: Function,
    pub route: Route,
}

#[derive(Clone, Copy)]
pub(crate) enum Route {
    TwoWay,
    OneWay,
    /// An index into the package's providers.
    Uses(usize),
}

pub(crate) struct ExportedFunction {
    pub function: Arc<Function>,
    pub place: ComponentExportIndex,
}

pub(crate) struct LoadedService {
    pub name: Arc<str>,
    pub component: usize,
    /// Everything that it offers, for people to read.
    pub interfaces: Vec<String>,
    /// What `[uses]` imports and the operator may call.
    pub plain: Arc<Offer>,
    /// What its binder offers, if the host gives it its lifecycle.
    pub default_binder: Arc<Offer>,
}

impl LoadedPackage {
    pub fn service(&self, name: &str) -> Option<&LoadedService> {
        self.services.iter().find(|service| *service.name == *name)
    }
}

impl LoadedComponent {
    pub fn binder_offer(&self, descriptor: &str) -> Option<Arc<Offer>> {
        let found = self
            .binder_offers
            .iter()
            .find(|(name, _)| name.answers_to(descriptor));
        found.map(|(_, offer)| offer.clone())
    }
}
