//! The `bindery` command.

mod building;
mod calls;
mod commands;
mod console;
mod control;
mod exit;
mod loading;
mod log;
mod options;
mod own_host;
mod printable;
mod progress;
mod report;
mod signals;
mod systemd;
mod terminal;
mod trace;
mod transcript;
mod unknown_name;
mod view;
mod watch;

use std::process::ExitCode;

use anyhow::Context;
use clap::Parser;
use rustix::process::{Resource, getrlimit, setrlimit};

use crate::commands::Cli;

fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| options::hide_credentials(error).exit());
    raise_open_files_limit();
    run(cli).unwrap_or_else(|error| exit::after(&error))
}

fn run(cli: Cli) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Runtime::new()
        .context("cannot start threads; see `ulimit -u` and `ulimit -n`")?;
    let outcome = runtime.block_on(async {
        signals::survive_large_files().context("cannot listen for signals")?;
        cli.run().await
    });
    // An interrupted compile cannot be cancelled, and is not worth waiting for.
    runtime.shutdown_background();
    outcome
}

/// Each guest's process holds its `/data` open, and the usual soft limit is 1,024.
fn raise_open_files_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}
