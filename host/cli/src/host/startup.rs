//! Building and loading the packages that a command line names.

use std::path::PathBuf;

use bindery::{Host, PackageInfo};

use super::build_command::{self, When};
use super::named::NamedPackages;
use super::watch::Watch;
use crate::options::HostOptions;
use crate::output::progress;

/// Admits the pulled packages. Runs the builds and starts the watch, if they were requested. Call
/// this before loading.
pub async fn prepare(
    host: &Host,
    named: &mut NamedPackages,
    watch: bool,
    options: &HostOptions,
) -> anyhow::Result<Option<Watch>> {
    (named.admit(host, &options.admit.pull, options.admit.take_over)).await?;
    let paths = &named.local;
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
