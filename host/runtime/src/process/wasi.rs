//! What a process sees of the machine, through WASI 0.2.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use wasmtime::component::Linker;
use wasmtime_wasi::{
    FsPerms, HostMonotonicClock, HostWallClock, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView,
};

use super::output::Output;
use super::{Guest, Process, files, sockets, waits};
use crate::config::PackageConfig;

const PACKAGES: [&str; 6] = ["cli", "clocks", "filesystem", "io", "random", "sockets"];
/// Must be the very version that wasmtime-wasi defines, or it would not replace its functions.
pub(super) const VERSION: &str = "0.2.12";

/// Whether the host provides this interface, in some version, as part of WASI.
pub(crate) fn is_wasi(interface: &str) -> bool {
    interface
        .strip_prefix("wasi:")
        .and_then(|rest| rest.split_once('/'))
        .is_some_and(|(package, _)| PACKAGES.contains(&package))
}

/// Adds WASI, with the host's own functions wherever a limit or a kill needs them.
pub(crate) fn add_wasi(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    linker.allow_shadowing(true);
    waits::replace_in(linker)?;
    files::replace_in(linker)?;
    sockets::replace_in(linker)?;
    linker.allow_shadowing(false);
    Ok(())
}

#[doc(hidden)]
impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView {
            ctx: &mut self.wasi,
            table: &mut self.table,
        }
    }
}

/// `command` holds the arguments, if this is for a command's `main`.
pub(super) fn context(
    process: &Arc<Process>,
    command: Option<&[String]>,
) -> wasmtime::Result<WasiCtx> {
    let mut wasi = basics(process, command.is_some());
    if let Some(settings) = process.grants() {
        grant(process, settings, &mut wasi)?;
    }
    if let Some(args) = command {
        wasi.args(args);
        if process.system.stdio.inherit_stdin {
            wasi.inherit_stdin();
        }
    }
    Ok(wasi.build())
}

/// What every process gets: clocks, random numbers and its output.
fn basics(process: &Arc<Process>, is_command: bool) -> WasiCtxBuilder {
    let mut wasi = WasiCtx::builder();
    let (stdout, stderr) = Output::pair(process, is_command);
    wasi.stdout(stdout)
        .stderr(stderr)
        .max_random_size(process.limits.bytes_per_host_call() as u64);
    if process.system.simulated {
        let clock = MadeUpClock(process.system.started);
        // File work on another thread would make the order of events differ between runs.
        wasi.monotonic_clock(clock)
            .wall_clock(clock)
            .allow_blocking_current_thread(true);
    }
    wasi
}

/// Adds the operator's grants of folders and variables.
fn grant(
    process: &Process,
    settings: &PackageConfig,
    wasi: &mut WasiCtxBuilder,
) -> wasmtime::Result<()> {
    // Each open folder takes one of the host's file descriptors.
    if process.sees_files() {
        for dir in &settings.dirs {
            let perms = if dir.read_only {
                FsPerms::ReadOnly
            } else {
                FsPerms::ReadWrite
            };
            wasi.preopened_dir(&dir.host, &dir.guest, perms)
                .map_err(|error| {
                    let what = format!("the granted folder {}", dir.host.display());
                    files::cannot_open(&what, error)
                })?;
        }
    }
    for (name, value) in &settings.env {
        wasi.env(name, value.expose());
    }
    Ok(())
}

/// Follows tokio's clock, which a test can pause.
#[derive(Clone, Copy)]
struct MadeUpClock(Instant);

impl HostMonotonicClock for MadeUpClock {
    fn resolution(&self) -> u64 {
        1_000_000
    }

    fn now(&self) -> u64 {
        // Never zero, on which Go's runtime refuses to start.
        (self.0.elapsed().as_nanos() + 1)
            .try_into()
            .unwrap_or(u64::MAX)
    }
}

impl HostWallClock for MadeUpClock {
    fn resolution(&self) -> Duration {
        Duration::from_millis(1)
    }

    fn now(&self) -> Duration {
        /// The start of the year 2000.
        const START: Duration = Duration::from_secs(946_684_800);
        START + self.0.elapsed()
    }
}
