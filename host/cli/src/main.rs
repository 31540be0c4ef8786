//! The `bindery` command.

// The layers, lowest first. Each imports only from those before it, which a test enforces.
mod output;

mod options;

mod registry;

mod host;

mod control;

mod transcript;

mod authoring;

mod commands;

use std::process::ExitCode;

use anyhow::Context;
use clap::Parser;
use rustix::process::{Resource, getrlimit, setrlimit};

use crate::commands::Cli;
use crate::host::signals;
use crate::output::{debug_log, exit};

fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| options::hide_credentials(error).exit());
    raise_open_files_limit();
    run(cli).unwrap_or_else(|error| exit::after(&error))
}

fn run(cli: Cli) -> anyhow::Result<ExitCode> {
    debug_log::start()?;
    let runtime = tokio::runtime::Runtime::new()
        .context("cannot start threads; see `ulimit -u` and `ulimit -n`")?;
    let outcome = runtime.block_on(async {
        signals::catch_sigxfsz().context("cannot listen for signals")?;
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
