//! A package that is ready to run. The layer `link` makes it.

use std::sync::{Arc, OnceLock};

use bindery_manager::ComponentName;
use parking_lot::Mutex;
use wasmtime::component::{ComponentExportIndex, InstancePre};

use super::call::HostedObject;
use super::process::{Descriptors, Guest, InFlight};
use super::system::PackageUsage;
use super::{Capability, CapabilityStates};
use crate::component::engine::SlotsNeeded;
use crate::component::{Callbacks, Function, FunctionTable, InterfaceName};
use crate::package::config::PackageConfig;
use crate::package::manifest::Package;

pub(crate) struct LoadedPackage {
    pub name: Arc<str>,
    /// Its manifest and folder.
    pub on_disk: Package,
    pub settings: PackageConfig,
    /// Those that the manifest requests and the operator has granted.
    pub permissions: Vec<String>,
    /// The capabilities that any of its components imports.
    pub capabilities: Vec<Arc<dyn Capability>>,
    /// What its capabilities share between its processes.
    pub shared: Mutex<CapabilityStates>,
    pub components: Arc<[LoadedComponent]>,
    /// What answers each service, if the embedding program has published it. It then has no components.
    pub hosted_objects: Arc<[Arc<HostedObject>]>,
    pub services: Arc<[LoadedService]>,
    /// The distinct services that `[uses]` names.
    pub providers: Vec<ComponentName>,
    pub spec: Arc<bindery_manager::PackageSpec>,
    /// Problems that were found at load, and did not stop it.
    pub warnings: OnceLock<Vec<String>>,
    pub in_flight: InFlight,
    /// Shared with its earlier versions.
    pub usage: Arc<PackageUsage>,
    /// The file descriptors that its processes hold.
    pub descriptors: Arc<Descriptors>,
}

pub(crate) struct LoadedComponent {
    pub pre: InstancePre<Guest>,
    pub callbacks: Callbacks,
    pub imports: Vec<Import>,
    pub exports: Vec<ExportedFunction>,
    /// One for each binder interface that it exports.
    pub binder_tables: Vec<(InterfaceName, Arc<FunctionTable>)>,
    /// Whether a nested call may enter it while it already has a frame.
    pub reentrant: bool,
    /// The interfaces that it imports from the host's capabilities.
    pub host_imports: Vec<InterfaceName>,
    /// The other imports that hold only types.
    pub type_imports: Vec<InterfaceName>,
    /// Whether it is only an [outline](crate::component::outline), which can be checked but not run.
    pub is_outline: bool,
    /// Whether it is linked in the async engine, as all of its package's components then are.
    pub is_async: bool,
    pub recycled: Option<Box<Recycled>>,
}

/// The same component, linked in the [`RecyclingEngine`](crate::component::engine::RecyclingEngine).
pub(crate) struct Recycled {
    pub component: LoadedComponent,
    pub slots: SlotsNeeded,
}

pub(crate) struct Import {
    /// As `[uses]` spells it.
    pub name: InterfaceName,
    pub function: Function,
    pub route: Route,
}

/// `TwoWay` and `OneWay` are calls on a binder. `Uses` is a two-way call to a plain interface.
#[derive(Clone, Copy)]
pub(crate) enum Route {
    TwoWay,
    OneWay,
    /// An index into the package's providers.
    Uses(usize),
}

pub(crate) struct ExportedFunction {
    pub function: Arc<Function>,
    pub index: ComponentExportIndex,
}

pub(crate) struct LoadedService {
    pub name: Arc<str>,
    pub component: usize,
    /// The names of all its interfaces, for display.
    pub interfaces: Vec<String>,
    /// What `[uses]` imports and the operator may call.
    pub plain: Arc<FunctionTable>,
    /// The functions of the binder that the host makes for a service with no lifecycle callbacks.
    pub default_binder: Arc<FunctionTable>,
    /// Whether it offers the HTTP handler of WASI 0.2 or 0.3.
    pub handles_http: bool,
}

impl LoadedPackage {
    pub fn is_async(&self) -> bool {
        self.components.iter().any(|it| it.is_async)
    }

    pub fn is_system(&self) -> bool {
        !self.hosted_objects.is_empty()
    }

    pub fn has_outlines(&self) -> bool {
        self.components.iter().any(|it| it.is_outline)
    }

    pub fn service(&self, name: &str) -> Option<&LoadedService> {
        self.services.iter().find(|service| *service.name == *name)
    }
}

impl LoadedComponent {
    pub fn binder_table(&self, descriptor: &str) -> Option<Arc<FunctionTable>> {
        let found = self
            .binder_tables
            .iter()
            .find(|(name, _)| name.matches(descriptor));
        found.map(|(_, table)| table.clone())
    }

    pub fn function_table(
        &self,
        descriptor: &str,
        exports: impl Iterator<Item = usize>,
    ) -> Arc<FunctionTable> {
        FunctionTable::new(
            descriptor,
            exports
                .map(|index| (index, self.exports[index].function.clone()))
                .collect(),
        )
    }
}
