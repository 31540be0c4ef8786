//! Links a component a second time, for the [`RecyclingEngine`].

use wasmtime::component::Linker;

use super::Loader;
use super::code::Compiled;
use crate::component::InterfaceName;
use crate::component::engine::RecyclingEngine;
use crate::kernel::package::Recycled;
use crate::kernel::process::Guest;
use crate::package::manifest::Manifest;

impl Loader {
    /// None if the component is not in the code cache, does not fit a slot, or imports an interface
    /// of the embedding program's. Its workers are then only slower.
    pub(super) fn link_for_recycling(
        &self,
        bytes: &[u8],
        manifest: &Manifest,
        index: usize,
        provider: impl Fn(&InterfaceName) -> usize,
    ) -> Option<Box<Recycled>> {
        let made = self.capabilities.recycling.get_or_init(|| {
            let made = self.new_recycling_engine();
            made.inspect_err(|error| tracing::debug!(%error, "no recycling engine"))
                .ok()
        });
        let (engine, linker) = made.as_ref()?;
        let component = self.cache.find(&engine.engine, bytes)?;
        let slots = engine.slots_for(&component)?;
        let compiled = Compiled {
            component,
            is_outline: false,
        };
        let linked = self.link_in(linker, compiled, bytes, manifest, index, provider);
        let component = linked.ok()?.component;
        tracing::debug!(index, "linked the component for recycling");
        Some(Box::new(Recycled { component, slots }))
    }

    fn new_recycling_engine(&self) -> wasmtime::Result<(RecyclingEngine, Linker<Guest>)> {
        let engine = RecyclingEngine::new(self.system.config().limits.stack)?;
        let mut linker = Linker::new(&engine.engine);
        for capability in &self.capabilities.built_in {
            capability.link(linker.allow_shadowing(true))?;
        }
        self.system.add_engine(engine.engine.clone());
        Ok((engine, linker))
    }
}
