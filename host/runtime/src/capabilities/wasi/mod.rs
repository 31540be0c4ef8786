//! The part of WASI that every process gets: clocks, random numbers, variables and output.

mod attached;
mod awaited;
mod clock;
mod output;
mod uncancelled;
pub(crate) mod variables;
mod waits;

use std::sync::Arc;

use wasmtime::Store;
use wasmtime::component::Linker;
use wasmtime_wasi::{TrappableError, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

use self::attached::AttachedStreams;
pub(super) use self::awaited::Awaited;
use self::clock::SimulatedClock;
use self::output::Output;
pub(super) use self::uncancelled::with_permit;
use self::variables::Variables;
use super::standards::{CLI, CLOCKS, IO, RANDOM};
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{Guest, Process, Terminal};
use crate::model::StdStream;
use crate::package::config::Section;

/// Must be exactly the versions that wasmtime-wasi defines, or its functions would not be replaced.
pub(super) const VERSION: &str = "0.2.12";
pub(super) const ASYNC_VERSION: &str = "0.3.0";

pub(super) struct Wasi(pub Stdio);

/// What `wasi:cli` commands get of the embedding program's own standard streams.
#[derive(Default)]
pub(crate) struct Stdio {
    pub inherit_stdin: bool,
    /// The outputs that are passed on to a terminal.
    pub terminals: Vec<StdStream>,
}

impl Capability for Wasi {
    fn provides(&self, interface: &InterfaceName) -> bool {
        [CLI, CLOCKS, IO, RANDOM].iter().any(|it| it.has(interface))
    }

    fn section(&self) -> Option<&'static Section> {
        Some(&variables::SECTION)
    }

    /// wasmtime-wasi links all of WASI at once. Files and sockets then replace what they need to.
    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        wasmtime_wasi::p2::add_to_linker_async(linker)?;
        waits::replace_in(linker)
    }

    /// Async guests mix the two versions, since their standard libraries still use 0.2.
    fn link_async(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        self.link(linker)?;
        wasmtime_wasi::p3::add_to_linker(linker)
    }

    fn describe(&self, package: &LoadedPackage) -> Vec<String> {
        let variables = package.settings.grants.get().into_iter();
        let names = variables.flat_map(|Variables(all)| all.keys());
        names.map(|name| format!("variable {name}")).collect()
    }

    fn prepare(&self, store: &mut Store<Guest>) -> wasmtime::Result<()> {
        let guest = store.data_mut();
        let mut context = context(&guest.process, &[]);
        if let Some(terminal) = guest.capabilities.take::<Option<Terminal>>().flatten() {
            let attached = AttachedStreams::new(terminal);
            attached.clone().add_to(&mut context);
            *guest.capabilities.get() = Some(attached);
        }
        *guest.capabilities.get() = context.build();
        Ok(())
    }

    fn prepare_command(&self, guest: &mut Guest, args: &[String]) {
        let mut context = context(&guest.process, &self.0.terminals);
        context.args(args);
        if self.0.inherit_stdin {
            context.inherit_stdin();
        }
        if let Some(attached) = guest
            .capabilities
            .take::<Option<AttachedStreams>>()
            .flatten()
        {
            attached.add_to(&mut context);
        }
        *guest.capabilities.get() = context.build();
    }
}

#[doc(hidden)]
impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView {
            ctx: self.capabilities.get(),
            table: &mut self.table,
        }
    }
}

/// `terminals` are the outputs that the guest is told are terminals.
fn context(process: &Arc<Process>, terminals: &[StdStream]) -> WasiCtxBuilder {
    let mut wasi = WasiCtx::builder();
    let (stdout, stderr) = Output::pair(process, terminals);
    wasi.stdout(stdout)
        .stderr(stderr)
        .max_random_size(process.limits.bytes_per_host_call() as u64);
    for (name, value) in process.grant().into_iter().flat_map(|Variables(all)| all) {
        wasi.env(name, value.expose());
    }
    if process.system.is_simulated() {
        let clock = SimulatedClock(process.system.started());
        // File work on another thread would make the order of events differ between runs.
        wasi.monotonic_clock(clock)
            .wall_clock(clock)
            .allow_blocking_current_thread(true);
    }
    wasi
}

/// Separates errors that trap (the outer result) from those that the guest gets (the inner).
pub(super) fn to_wit<T, E: std::error::Error + Send + Sync + 'static>(
    outcome: Result<T, TrappableError<E>>,
) -> wasmtime::Result<(Result<T, E>,)> {
    Ok((match outcome {
        Ok(value) => Ok(value),
        Err(error) => Err(error.downcast()?),
    },))
}
