//! Turns a package on disk into one that is ready to run. No guest runs here.
//!
//! `code` compiles, `component` wires each import to a capability or to the call route, and
//! `entries` checks the manifest against the components.
//! `uses` and `binder_calls` check packages against each other.

mod binder_calls;
mod code;
mod component;
mod entries;
mod missing;
mod package;
mod recycling;
mod uses;
mod workers;

use std::sync::{Arc, OnceLock};

pub(crate) use binder_calls::binder_mismatches;
pub(crate) use code::Code;
pub(crate) use uses::{MAX_PROBLEMS, PackagesByName, Wiring};
use wasmtime::Engine;
use wasmtime::component::Linker;

use crate::component::InterfaceName;
use crate::component::code_cache::CodeCache;
use crate::component::engine::{RecyclingEngine, new_async_engine};
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::Guest;
use crate::kernel::system::System;
use crate::model::Problem;
use crate::package::manifest::Use;

pub(crate) struct Loader {
    pub system: Arc<System>,
    pub cache: CodeCache,
    pub capabilities: CapabilitySet,
}

impl Loader {
    pub fn warnings(&self, package: &LoadedPackage) -> Vec<String> {
        let all = self.capabilities.all.iter();
        all.flat_map(|it| it.warnings(package, &self.system))
            .collect()
    }

    fn linker(&self, is_async: bool) -> Result<&Linker<Guest>, Vec<Problem>> {
        if !is_async {
            return Ok(&self.capabilities.linker);
        }
        let made = self.capabilities.async_linker.get_or_init(|| {
            (self.new_async_linker()).map_err(|it| format!("cannot run async packages: {it:#}"))
        });
        made.as_ref().map_err(|why| vec![Problem::new(why.clone())])
    }

    fn new_async_linker(&self) -> wasmtime::Result<Linker<Guest>> {
        let engine = new_async_engine(self.system.config().limits.stack)?;
        let mut linker = Linker::new(&engine);
        for (index, capability) in self.capabilities.all.iter().enumerate() {
            let is_built_in = index < self.capabilities.built_in.len();
            capability.link_async(linker.allow_shadowing(is_built_in))?;
        }
        self.system.add_engine(engine);
        Ok(linker)
    }
}

/// One host's capabilities, and a linker that has all their functions.
pub(crate) struct CapabilitySet {
    all: Vec<Arc<dyn Capability>>,
    linker: Linker<Guest>,
    /// Those that can be linked a second time, as the embedding program's cannot.
    built_in: Vec<Arc<dyn Capability>>,
    /// For async packages, in an engine of its own. Made when first needed.
    async_linker: OnceLock<Result<Linker<Guest>, String>>,
    /// Made when first needed. None if it cannot be.
    recycling: OnceLock<Option<(RecyclingEngine, Linker<Guest>)>>,
}

impl CapabilitySet {
    pub fn new(engine: &Engine) -> Self {
        Self {
            all: Vec::new(),
            linker: Linker::new(engine),
            built_in: Vec::new(),
            async_linker: OnceLock::new(),
            recycling: OnceLock::new(),
        }
    }

    /// Lets guests import from a capability. Only one that `is_built_in` may replace the functions
    /// of earlier ones.
    pub fn add(
        &mut self,
        capability: Arc<dyn Capability>,
        is_built_in: bool,
    ) -> wasmtime::Result<()> {
        capability.link(self.linker.allow_shadowing(is_built_in))?;
        self.linker.allow_shadowing(false);
        self.built_in
            .extend(is_built_in.then(|| capability.clone()));
        self.all.push(capability);
        Ok(())
    }

    /// Why a package of this kind cannot have one of its imports from the host.
    fn refusal(&self, import: &InterfaceName, is_async: bool) -> Option<Problem> {
        let providers = self.all.iter().filter(|it| it.provides(import));
        let help = providers.map(|it| it.refusal(is_async)).min()??;
        let kind = if is_async { "an async" } else { "a sync" };
        let message = format!("it imports {import}, which this host does not offer {kind} package");
        Some(Problem::new(message).with_help(help))
    }

    /// Whether the host provides this import to a package with these `[uses]` lines.
    ///
    /// A component that calls nothing in a replaceable WIT package only passes its resources on,
    /// and those must come from a service, since the host's cannot leave their process.
    fn provide(&self, import: &InterfaceName, is_called: bool, uses: &[Use]) -> bool {
        let is_taken_over = |package| {
            let mut wired = uses.iter().map(|it| InterfaceName::new(&it.import.value));
            !is_called || wired.any(|it| it.package() == Some(package))
        };
        (self.all.iter())
            .any(|it| it.provides(import) && !it.replaceable_package().is_some_and(is_taken_over))
    }
}
