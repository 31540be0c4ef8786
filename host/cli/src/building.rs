//! Running a package's build command.

use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, bail, ensure};
use bindery::Package;
use rustix::fs::{Access, access};
use tokio::process::Command;

use crate::terminal;

/// Builds the package at `path`, if its manifest says how.
pub async fn build(path: &Path) -> anyhow::Result<Package> {
    let package = Package::open(path)?;
    let Some(command) = package.build_command() else {
        return Ok(package);
    };
    require_tools(&package)?;
    let name = package.name();
    terminal::say(format_args!("building {name}"));
    let status = Command::new("sh")
        .args(["-c", command])
        .current_dir(package.root())
        .stdin(Stdio::null())
        // Standard output belongs to guests and to results.
        .stdout(std::io::stderr())
        .kill_on_drop(true)
        .status()
        .await
        .with_context(|| format!("cannot run `sh` to build {name}"))?;
    ensure!(status.success(), "the build of {name} failed ({status})");
    // The command may have rewritten the manifest.
    Ok(Package::open(path)?)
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

/// Looks as the shell would, from the folder in which the command runs.
fn is_installed(tool: &str, root: &Path) -> bool {
    let runs = |file: &Path| file.is_file() && access(file, Access::EXEC_OK).is_ok();
    if tool.contains('/') {
        return runs(&root.join(tool));
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path).any(|dir| runs(&root.join(dir).join(tool)))
}
