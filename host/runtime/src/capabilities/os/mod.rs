//! `bindery:os`: binders, identity, and requests about services. There is a file for each interface.

mod ipc;
mod manager;
mod tasks;

use wasmtime::component::{HasSelf, Linker};

use crate::component::{InterfaceName, OS_PACKAGE, bindings};
use crate::kernel::Capability;
use crate::kernel::process::Guest;

/// The kernel keeps this capability's state, since callbacks and calls use the same references.
pub(super) struct Os;

impl Capability for Os {
    fn provides(&self, interface: &InterfaceName) -> bool {
        interface.as_str().starts_with(OS_PACKAGE)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        bindings::ipc::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
        manager::add_to_linker(linker)
    }

    fn link_async(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        self.link(linker)?;
        tasks::add_to_linker(linker)
    }
}
