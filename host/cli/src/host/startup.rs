//! Building and loading the packages that a command line names.

use std::path::PathBuf;

use bindery::{Host, PackageInfo};

use super::build_command::{self, When};
use super::watch::Watch;
use crate::options::HostOptions;
use crate::output::progress;

/// Runs the builds and starts the watch, if they were requested. Call this before loading.
pub async fn prepare(
    paths: &[PathBuf],
    watch: bool,
    options: &HostOptions,
) -> anyhow::Result<Option<Watch>> {
    if watch {
        return Ok(Some(Watch::begin(paths, options).await?));
    }
    if options.build {
        for path in paths {
            build_command::build(path, When::IfChanged).await?;
        }
    }
    Ok(None)
}

pub async fn load(
    host: &Host,
    paths: &[PathBuf],
    options: &HostOptions,
) -> anyhow::Result<Vec<PackageInfo>> {
    let packages = progress::compiling(host.load_all(paths)).await?;
    options.warn_of_unused_settings(host, &packages);
    Ok(packages)
}
