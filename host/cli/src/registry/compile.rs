//! Compiles a stranger's package in a child process, whose time and memory are bounded.
//!
//! The child leaves the code in the cache. Should a host not find it there, the child has at least
//! shown that compiling it is safe.

use std::path::PathBuf;
use std::process::{ExitCode, Stdio};

use anyhow::{Context, Result, bail, ensure};
use bindery::{Host, Package};
use clap::Args;
use rustix::process::{
    Resource, Rlimit, Signal, getrlimit, set_parent_process_death_signal, setrlimit,
};
use tokio::process::Command;

use super::Pulled;
use crate::options::PullOptions;
use crate::output::progress;

pub async fn within_bounds(pulled: &Pulled, options: &PullOptions) -> Result<()> {
    let (time, memory) = (options.compile_timeout, options.compile_memory);
    let mut child = Command::new("/proc/self/exe");
    child.arg0("bindery").arg("compile-pulled");
    child.arg(memory.0.to_string()).arg(pulled.path());
    child
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let status = tokio::time::timeout(time, child.kill_on_drop(true).status());
    let reference = pulled.reference();
    let Ok(status) = progress::compiling(status).await else {
        let time = humantime::format_duration(time);
        bail!(
            "compiling {reference} took more than {time}; if you trust it, raise --compile-timeout"
        );
    };
    ensure!(
        status.context("cannot start the compiler")?.success(),
        "the compiler failed on {reference}, most likely for needing more than {memory}; if you \
         trust it, raise --compile-memory"
    );
    Ok(())
}

/// The child's side.
#[derive(Args)]
pub struct CompilePulled {
    memory: u64,
    path: PathBuf,
}

impl CompilePulled {
    pub async fn run(self) -> Result<ExitCode> {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        for (resource, limit) in [(Resource::Data, self.memory), (Resource::Core, 0)] {
            let maximum = getrlimit(resource).maximum;
            let current = Some(limit.min(maximum.unwrap_or(limit)));
            setrlimit(resource, Rlimit { current, maximum })?;
        }
        Host::new()?
            .compile_regardless(Package::open(self.path)?)
            .await?;
        Ok(ExitCode::SUCCESS)
    }
}
