//! The host's side of `bindery:os`: one file for each interface.

mod backtrace;
mod bindings;
mod convert;
mod hooks;
mod ipc;
mod manager;

use wasmtime::component::{HasSelf, Linker};

pub(crate) use backtrace::frames;
pub(crate) use hooks::{Callbacks, ConnectionHooks, Hook, ServiceHooks};

use crate::Guest;

pub(crate) const PACKAGE: &str = "bindery:os/";

pub(crate) fn add_to_linker(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    bindings::ipc::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
    manager::add_to_linker(linker)
}
