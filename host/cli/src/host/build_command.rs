//! Running a package's build command.

use std::io;
use std::path::Path;
use std::process::{ExitStatus, Stdio};

use anyhow::{Context, bail, ensure};
use bindery::Package;
use rustix::fs::{Access, access};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use crate::output::terminal;

/// Builds the package at `path`, if its manifest says how.
pub async fn build(path: &Path) -> anyhow::Result<Package> {
    let package = Package::open(path)?;
    let Some(command) = package.build_command() else {
        return Ok(package);
    };
    require_tools(&package)?;
    let name = package.name();
    terminal::say(format_args!("building {name}"));
    let status = (run_in_group(command, package.root()).await)
        .with_context(|| format!("cannot run `sh` to build {name}"))?;
    ensure!(status.success(), "the build of {name} failed ({status})");
    // The command may have rewritten the manifest.
    Ok(Package::open(path)?)
}

/// Runs a shell command in its own process group. The group gets SIGTERM if this is cancelled.
async fn run_in_group(command: &str, folder: &Path) -> io::Result<ExitStatus> {
    // The group leader kills the group when its pipe closes, which happens however this future or
    // this program ends.
    let mut leader = shell("read -r done || kill 0")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .process_group(0)
        .spawn()?;
    let group = leader.id().expect("it has not been waited for");
    let mut pipe = leader.stdin.take().expect("it is piped");
    let status = shell(command)
        .current_dir(folder)
        .stdin(Stdio::null())
        // Standard output belongs to guests and to results.
        .stdout(io::stderr())
        .process_group(group.cast_signed())
        .status()
        .await?;
    // Let the leader exit without killing: a build may leave a daemon, such as a compiler cache.
    let _ = pipe.write_all(b"\n").await;
    Ok(status)
}

/// The group runs in the background, where a prompt on the terminal would suspend it forever. With
/// SIGTTIN and SIGTTOU ignored, the prompt fails instead.
fn shell(command: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("trap '' TTIN TTOU; {command}")]);
    shell
}

fn require_tools(package: &Package) -> anyhow::Result<()> {
    let missing: Vec<_> = (package.build_tools())
        .filter(|(tool, _)| !is_installed(tool, package.root()))
        .map(|(tool, install)| format!("`{tool}` is not on PATH; install it with: {install}"))
        .collect();
    if !missing.is_empty() {
        bail!("cannot build {}\n{}", package.name(), missing.join("\n"));
    }
    Ok(())
}

/// Searches for the tool as the shell would, from the folder in which the command runs.
fn is_installed(tool: &str, root: &Path) -> bool {
    let runs = |file: &Path| file.is_file() && access(file, Access::EXEC_OK).is_ok();
    if tool.contains('/') {
        return runs(&root.join(tool));
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path).any(|dir| runs(&root.join(dir).join(tool)))
}
