//! Setting up a host.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use tempfile::TempDir;
use wasmtime::component::Linker;

use super::{Config, Host};
use crate::capabilities::{self, AddToLinker, EmbedderInterface};
use crate::component::InterfaceName;
use crate::component::code_cache::CodeCache;
use crate::component::engine::new_engine;
use crate::kernel::process::Guest;
use crate::kernel::system::{Observer, Observers, Settings, System};
use crate::link::{CapabilitySet, Loader};
use crate::model::{Error, Event, Result, StdStream};
use crate::package::state::StateFolder;

/// The settings for a new [`Host`].
#[derive(Default)]
#[must_use]
pub struct HostBuilder {
    config: Config,
    state_dir: Option<PathBuf>,
    cache_dir: Option<PathBuf>,
    observers: Vec<Observer>,
    interfaces: Vec<EmbedderInterface>,
    data: Vec<Box<dyn Any + Send + Sync>>,
    trace_calls: bool,
    capabilities: capabilities::Options,
    simulated_time: bool,
}

impl HostBuilder {
    /// The operator's limits and grants.
    pub fn config(mut self, config: Config) -> Self {
        self.config = config;
        self
    }

    /// Where packages' data and installed packages are kept.
    /// By default that is a temporary folder, which is removed when the host is dropped.
    pub fn state_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.state_dir = Some(dir.into());
        self
    }

    /// Where compiled code is kept. By default that is `$BINDERY_CACHE`, or the user's cache folder.
    pub fn cache_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.cache_dir = Some(dir.into());
        self
    }

    /// The folder that [`cache_dir`](Self::cache_dir) replaces.
    #[doc(hidden)]
    pub fn default_cache_dir() -> Option<PathBuf> {
        CodeCache::default_dir()
    }

    /// Calls `observer` with every event, guests' output included, as it happens.
    ///
    /// None is missed, since the host waits: so be quick, and do not use the host from inside it.
    /// While a process is dying, events wait briefly so that its death comes before its effects.
    pub fn on_event(mut self, observer: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        self.observers.push(Box::new(observer));
        self
    }

    /// Whether each call also emits events. That makes calls several times slower.
    pub fn trace_calls(mut self, trace: bool) -> Self {
        self.trace_calls = trace;
        self
    }

    /// Whether `wasi:cli` commands read this program's standard input. Otherwise theirs is empty.
    pub fn inherit_stdin(mut self, inherit: bool) -> Self {
        self.capabilities.stdio.inherit_stdin = inherit;
        self
    }

    /// Tells `wasi:cli` commands that this output of theirs is passed on to a terminal.
    #[doc(hidden)]
    pub fn terminal(mut self, stream: StdStream) -> Self {
        self.capabilities.stdio.terminals.push(stream);
        self
    }

    /// For tests, on a single-threaded runtime whose clock is paused (`tokio::time::pause`).
    ///
    /// Guests then see that clock, running takes no time on it, and events come in the same order
    /// in every run. Work that runs for two real seconds is taken to be endless, and waits for its
    /// deadline. A death is reported once its guest has unwound, as saved transcripts have it.
    #[doc(hidden)]
    pub fn simulated_time(mut self, simulated: bool) -> Self {
        self.simulated_time = simulated;
        self
    }

    /// Whether guests have no `/tmp`, as when the oldest transcripts were saved.
    #[doc(hidden)]
    pub fn hide_tmp(mut self, hide: bool) -> Self {
        self.capabilities.hide_tmp = hide;
        self
    }

    /// Lets guests import an interface of yours, such as `example:app/log`.
    ///
    /// `add` is usually the `add_to_linker` that wasmtime's `bindgen!` generates. With a
    /// `permission`, a package that imports the interface loads only if it holds that permission.
    /// An interface of `wasi:http`, `wasi:config`, `wasi:keyvalue` or `wasi:logging` takes the place
    /// of the host's own version of that whole package.
    ///
    /// It serves sync packages. For async ones, add it with [`async_interface`](Self::async_interface).
    pub fn interface(
        self,
        name: &str,
        permission: Option<&str>,
        add: impl FnOnce(&mut Linker<Guest>) -> wasmtime::Result<()> + Send + 'static,
    ) -> Self {
        self.add_interface(name, permission, false, Box::new(add))
    }

    /// As [`interface`](Self::interface), for async packages. Call both to serve both kinds.
    ///
    /// Here the interface may have `async` functions, streams and futures. `add` runs when the first
    /// async package is loaded.
    pub fn async_interface(
        self,
        name: &str,
        permission: Option<&str>,
        add: impl FnOnce(&mut Linker<Guest>) -> wasmtime::Result<()> + Send + 'static,
    ) -> Self {
        self.add_interface(name, permission, true, Box::new(add))
    }

    fn add_interface(
        mut self,
        name: &str,
        permission: Option<&str>,
        is_async: bool,
        add: AddToLinker,
    ) -> Self {
        self.interfaces.push(EmbedderInterface {
            name: name.into(),
            permission: permission.map(Into::into),
            is_async,
            add: Mutex::new(Some(add)),
        });
        self
    }

    /// Keeps a value for your interfaces, which find it by its type with [`Guest::data`].
    pub fn data(mut self, value: impl Any + Send + Sync) -> Self {
        self.data.insert(0, Box::new(value));
        self
    }

    /// Starts the host, on the tokio runtime that this is called from.
    pub fn build(self) -> Result<Host> {
        let runtime = tokio::runtime::Handle::try_current().map_err(|_| {
            Error::Invalid("a host needs tokio; build it inside a tokio runtime".into())
        })?;
        let cannot_start = |error| Error::failed("start wasmtime", error);
        let engine = new_engine(self.config.0.limits.stack).map_err(cannot_start)?;
        let mut capabilities = CapabilitySet::new(&engine);
        for capability in capabilities::built_in(self.capabilities) {
            let mut own = self
                .interfaces
                .iter()
                .map(|it| InterfaceName::new(&it.name));
            let package = capability.replaceable_package();
            if package.is_none() || own.all(|it| it.package() != package) {
                capabilities.add(capability, true).map_err(cannot_start)?;
            }
        }
        for interface in self.interfaces {
            let name = interface.name.clone();
            (capabilities.add(Arc::new(interface), false))
                .map_err(|error| Error::Invalid(format!("cannot add {name}: {error:#}")))?;
        }
        let system = System::new(Settings {
            engine,
            config: self.config.0,
            state_folder: open_state(self.state_dir)?,
            observers: Observers::new(self.observers, self.trace_calls),
            data: self.data,
            simulated: self.simulated_time,
            runtime,
        });
        let system = system.map_err(|error| Error::failed_in_os("start a thread", error))?;
        let cache = CodeCache::new(self.cache_dir.or_else(CodeCache::default_dir));
        let loader = Loader {
            system: system.clone(),
            cache,
            capabilities,
        };
        Host::start(system, loader)
    }
}

fn open_state(dir: Option<PathBuf>) -> Result<StateFolder> {
    if let Some(dir) = dir {
        return Ok(StateFolder::open(dir)?);
    }
    let dir = TempDir::with_prefix("bindery-")
        .map_err(|error| Error::failed_in_os("make a temporary folder", error))?;
    Ok(StateFolder::temporary(dir)?)
}
