//! What a process sees of the machine, through WASI 0.2.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{Either, select};
use tokio::time::Instant;
use wasmtime::component::{Linker, Resource};
use wasmtime_wasi::p2::DynPollable;
use wasmtime_wasi::p2::bindings::io::poll::{Host as _, HostPollable as _};
use wasmtime_wasi::sockets::SocketAddrUse;
use wasmtime_wasi::{
    FsPerms, HostMonotonicClock, HostWallClock, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView,
};

use super::output::Output;
use super::watchdog::until_dead;
use super::{Ended, Guest, GuestStore, Process};
use crate::config::PackageConfig;
use crate::{IdentityKind, StdStream};

const PACKAGES: [&str; 6] = ["cli", "clocks", "filesystem", "io", "random", "sockets"];
/// Must be the very version that wasmtime-wasi defines, or it would not replace its functions.
pub(super) const VERSION: &str = "0.2.12";
/// Random bytes are made in one go, which no deadline can interrupt.
const MOST_RANDOM_BYTES: u64 = 1 << 20;

/// Whether the host provides this interface, in some version, as part of WASI.
pub(crate) fn is_wasi(interface: &str) -> bool {
    interface
        .strip_prefix("wasi:")
        .and_then(|rest| rest.split_once('/'))
        .is_some_and(|(package, _)| PACKAGES.contains(&package))
}

/// Adds WASI, with sleeps that a kill turns into traps, so that the death has a backtrace.
pub(crate) fn add_wasi(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    linker.allow_shadowing(true);
    let mut poll = linker.instance(&format!("wasi:io/poll@{VERSION}"))?;
    poll.func_wrap_async(
        "poll",
        |mut store: GuestStore, (list,): (Vec<Resource<DynPollable>>,)| {
            Box::new(async move {
                let guest = store.data_mut();
                Ok((unless_killed(guest.process.clone(), guest.table.poll(list)).await?,))
            })
        },
    )?;
    poll.func_wrap_async(
        "[method]pollable.block",
        |mut store: GuestStore, (one,): (Resource<DynPollable>,)| {
            Box::new(async move {
                let guest = store.data_mut();
                unless_killed(guest.process.clone(), guest.table.block(one)).await
            })
        },
    )?;
    super::files::replace_in(linker)?;
    linker.allow_shadowing(false);
    Ok(())
}

async fn unless_killed<T>(
    process: Arc<Process>,
    sleep: impl Future<Output = wasmtime::Result<T>>,
) -> wasmtime::Result<T> {
    process.check_alive()?;
    match select(std::pin::pin!(until_dead(process)), std::pin::pin!(sleep)).await {
        Either::Left(_) => Err(Ended.into()),
        Either::Right((outcome, _)) => outcome,
    }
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
    let mut wasi = basics(process);
    if process.identity.kind != IdentityKind::Isolated {
        grant(process, &mut wasi)?;
    }
    if let Some(args) = command {
        wasi.args(args);
        if process.system.commands_read_stdin {
            wasi.inherit_stdin();
        }
    }
    Ok(wasi.build())
}

/// What every process gets: clocks, random numbers and its output.
fn basics(process: &Arc<Process>) -> WasiCtxBuilder {
    let mut wasi = WasiCtx::builder();
    wasi.stdout(Output::new(process, StdStream::Stdout))
        .stderr(Output::new(process, StdStream::Stderr))
        .max_random_size(MOST_RANDOM_BYTES)
        .allow_tcp(false)
        .allow_udp(false)
        .allow_ip_name_lookup(false);
    if process.system.simulated {
        let clock = MadeUpClock(process.system.started);
        // File work on another thread would make the order of events differ between runs.
        wasi.monotonic_clock(clock)
            .wall_clock(clock)
            .allow_blocking_current_thread(true);
    }
    wasi
}

/// Adds the operator's grants.
fn grant(process: &Process, wasi: &mut WasiCtxBuilder) -> wasmtime::Result<()> {
    let settings = &process.package().settings;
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
                    wasmtime::format_err!(
                        "cannot open the granted folder {}: {error}",
                        dir.host.display()
                    )
                })?;
        }
    }
    for (name, value) in &settings.env {
        wasi.env(name, value);
    }
    wasi.allow_ip_name_lookup(settings.dns);
    if !settings.network.is_empty() {
        let settings = settings.clone();
        wasi.allow_tcp(true)
            .allow_udp(true)
            .socket_addr_check(move |address, purpose| {
                Box::pin(std::future::ready(allows(&settings, address, purpose)))
            });
    }
    Ok(())
}

fn allows(settings: &PackageConfig, address: SocketAddr, purpose: SocketAddrUse) -> bool {
    let unnamed = address.ip().is_unspecified() && address.port() == 0;
    match purpose {
        // The OS binds like this before each outgoing connection.
        SocketAddrUse::TcpBind | SocketAddrUse::UdpBind if unnamed => true,
        // Listening there was granted.
        SocketAddrUse::TcpAccept => true,
        _ => settings.network.allows(address),
    }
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
