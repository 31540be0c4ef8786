//! The one trait behind everything that a guest can import from the host.

use std::any::Any;

use wasmtime::Store;
use wasmtime::component::Linker;

use super::package::LoadedPackage;
use super::process::Guest;
use super::system::System;
use crate::component::InterfaceName;
use crate::model::Problem;
use crate::package::config::Section;

/// A set of interfaces that the host provides, such as the filesystem.
///
/// It is linked once for the host, checked for each package, and prepared for each process.
/// A package that imports none of its interfaces is neither checked nor prepared.
pub(crate) trait Capability: Send + Sync {
    /// Whether it has this interface, in a version that it can link.
    fn provides(&self, interface: &InterfaceName) -> bool;

    /// Its WIT package, such as `wasi:logging`, if a `[uses]` line or an embedder's interface may
    /// take its place. One that names any interface of that package takes over all of it.
    fn replaceable_package(&self) -> Option<&'static str> {
        None
    }

    /// Its keys under `[package."NAME"]` in the config. [`Process::grant`] gives what they held.
    ///
    /// [`Process::grant`]: super::process::Process::grant
    fn section(&self) -> Option<&'static Section> {
        None
    }

    /// Defines its functions.
    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()>;

    /// Defines its functions for async packages, which have a linker of their own.
    fn link_async(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        self.link(linker)
    }

    /// Why a package of this kind cannot import from it, if it cannot.
    fn refusal(&self, _is_async: bool) -> Option<&'static str> {
        None
    }

    /// What stops the package from loading.
    fn check(&self, _package: &LoadedPackage) -> Vec<Problem> {
        Vec::new()
    }

    /// What the operator should hear of a package that does load, whatever it imports.
    fn warnings(&self, _package: &LoadedPackage, _system: &System) -> Vec<String> {
        Vec::new()
    }

    /// What the package gets from it, for `check` and `dump`. It must show no secret.
    fn describe(&self, _package: &LoadedPackage) -> Vec<String> {
        Vec::new()
    }

    /// Sets up its state in a new process, before any guest code runs. An error ends the process.
    fn prepare(&self, _store: &mut Store<Guest>) -> wasmtime::Result<()> {
        Ok(())
    }

    /// Called before a `wasi:cli` command runs in a prepared process.
    fn prepare_command(&self, _guest: &mut Guest, _args: &[String]) {}
}

/// Each capability's state in one process or package. A capability finds its own by its type.
#[derive(Default)]
pub(crate) struct CapabilityStates(Vec<Box<dyn Any + Send>>);

impl CapabilityStates {
    /// Removes the state of this type, if there is one.
    pub fn take<T: Any>(&mut self) -> Option<T> {
        let index = self.0.iter().position(|state| state.is::<T>())?;
        Some(*self.0.swap_remove(index).downcast().ok()?)
    }

    /// Makes the state with `Default` if there is none yet.
    pub fn get<T: Any + Send + Default>(&mut self) -> &mut T {
        let index = self.0.iter().position(|state| state.is::<T>());
        let index = index.unwrap_or_else(|| {
            self.0.push(Box::new(T::default()));
            self.0.len() - 1
        });
        self.0[index].downcast_mut().expect("its type was checked")
    }
}
