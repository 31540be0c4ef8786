//! Turns a package on disk into one that is ready to run. No guest runs here.
//!
//! `component` wires each import to a capability or to the call route, and `entries` checks the
//! manifest against the components. `uses` and `binder_calls` check packages against each other.

mod binder_calls;
mod component;
mod entries;
mod package;
mod uses;

use std::sync::Arc;

pub(crate) use binder_calls::binder_mismatches;
pub(crate) use uses::{Known, MAX_PROBLEMS, Wiring};
use wasmtime::component::Linker;

use crate::component::code_cache::CodeCache;
use crate::kernel::Capability;
use crate::kernel::process::Guest;
use crate::kernel::system::System;

pub(crate) struct Loader {
    system: Arc<System>,
    cache: CodeCache,
    capabilities: Vec<Arc<dyn Capability>>,
    /// Has the functions of every capability.
    linker: Linker<Guest>,
}

impl Loader {
    pub fn new(system: Arc<System>, cache: CodeCache) -> Self {
        Self {
            linker: Linker::new(system.engine()),
            system,
            cache,
            capabilities: Vec::new(),
        }
    }

    /// Lets guests import from a capability. Unless it `may_replace` the functions of earlier
    /// ones, defining a function twice is an error.
    pub fn add(
        &mut self,
        capability: Arc<dyn Capability>,
        may_replace: bool,
    ) -> wasmtime::Result<()> {
        capability.link(self.linker.allow_shadowing(may_replace))?;
        self.linker.allow_shadowing(false);
        self.capabilities.push(capability);
        Ok(())
    }
}
