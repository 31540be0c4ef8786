//! Running a package's build command.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};

use anyhow::{Context, bail, ensure};
use bindery::Package;
use rustix::fs::{Access, access};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use super::build_record::Fingerprint;
use crate::output::terminal;

/// When to run the build command.
#[derive(Clone, Copy, PartialEq)]
pub enum When {
    IfChanged,
    Always,
}

/// Builds the package at `path`, if its manifest says how.
pub async fn build(path: &Path, when: When) -> anyhow::Result<Package> {
    let package = Package::open(path)?;
    let Some(command) = package.build_command() else {
        return Ok(package);
    };
    let (name, tools) = (package.name(), find_tools(&package)?);
    let before = Fingerprint::of(&package, &tools);
    if when == When::IfChanged && before.as_ref().is_some_and(Fingerprint::is_as_last_built) {
        terminal::say(format_args!("{name} is up to date"));
        return Ok(package);
    }
    before.as_ref().inspect(|it| it.forget());
    terminal::say(format_args!("building {name}"));
    let status = (run_in_group(command, package.root()).await)
        .with_context(|| format!("cannot run `sh` to build {name}"))?;
    ensure!(status.success(), "the build of {name} failed ({status})");
    // The command may have rewritten the manifest.
    let package = Package::open(path)?;
    if let Some((before, after)) = before.zip(Fingerprint::of(&package, &tools)) {
        after.record(&before);
    }
    Ok(package)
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

fn find_tools(package: &Package) -> anyhow::Result<Vec<PathBuf>> {
    let (mut found, mut missing) = (Vec::new(), Vec::new());
    for (tool, install) in package.build_tools() {
        match find_tool(tool, package.root()) {
            Some(path) => found.push(path),
            None => missing.push(format!(
                "`{tool}` is not on PATH; install it with: {install}"
            )),
        }
    }
    if !missing.is_empty() {
        bail!("cannot build {}\n{}", package.name(), missing.join("\n"));
    }
    Ok(found)
}

/// Searches for the tool as the shell would, from the folder in which the command runs.
fn find_tool(tool: &str, root: &Path) -> Option<PathBuf> {
    let runs = |file: &PathBuf| file.is_file() && access(file, Access::EXEC_OK).is_ok();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = match tool.contains('/') {
        true => Some(root.join(tool)).filter(runs),
        false => std::env::split_paths(&path)
            .map(|dir| root.join(dir).join(tool))
            .find(runs),
    };
    found?.canonicalize().ok()
}
