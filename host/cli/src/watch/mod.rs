//! `--watch`: updates packages when their files change.
//!
//! The system's notices only say when to look. What has changed is found by comparing scans, so
//! a lost or repeated notice does no harm.

mod scan;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bindery::{Host, PackageInfo};
use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::Notify;

use self::scan::{Scan, Scanner};
use crate::options::HostOptions;
use crate::{building, progress, report, terminal};

/// How long files must stay the same before they are used.
const QUIET: Duration = Duration::from_millis(150);
/// A file that changes during this many builds in a row is taken to be the build's own.
const BUILDS_IN_A_ROW: usize = 3;

pub struct Watch {
    packages: Vec<Watched>,
    build: bool,
    watcher: RecommendedWatcher,
    stirred: Arc<Notify>,
}

struct Watched {
    path: PathBuf,
    scanner: Scanner,
    /// Its files as they were when it was last built or loaded.
    seen: Scan,
    /// The files that its build writes.
    outputs: BTreeSet<PathBuf>,
}

impl Watch {
    /// Begins before the first load so that no change is missed, and does the first `--build`.
    pub async fn begin(paths: &[PathBuf], options: &HostOptions) -> anyhow::Result<Self> {
        let stirred = Arc::new(Notify::new());
        let notices = stirred.clone();
        let watcher = notify::recommended_watcher(move |notice: notify::Result<notify::Event>| {
            // Scanning would otherwise wake itself.
            if !notice.is_ok_and(|it| it.kind.is_access()) {
                notices.notify_one();
            }
        });
        let watcher = watcher.context("cannot watch files")?;
        let mut packages = Vec::new();
        for path in paths {
            let scanner = Scanner::new(path, options)?;
            let (seen, outputs) = (scanner.scan(), BTreeSet::new());
            let mut package = Watched {
                path: path.clone(),
                scanner,
                seen,
                outputs,
            };
            if options.build {
                building::build(path).await?;
                package.outputs = package.rescan();
            }
            packages.push(package);
        }
        let mut watch = Self {
            packages,
            build: options.build,
            watcher,
            stirred,
        };
        watch.renew_watches().context("cannot watch files")?;
        Ok(watch)
    }

    /// Waits for a change that builds and loads, and gives the packages that it updated.
    /// Failures are reported here, and leave the old versions running.
    pub async fn next_update(&mut self, host: &Host) -> Vec<PackageInfo> {
        loop {
            let mut ready = Vec::new();
            for index in self.next_change().await {
                let package = &mut self.packages[index];
                match if self.build {
                    package.rebuild().await
                } else {
                    Ok(())
                } {
                    Ok(()) => ready.push(package.path.clone()),
                    Err(error) => report_failure(&package.path, &error),
                }
            }
            let updated = progress::compiling(load(host, &ready)).await;
            if !updated.is_empty() {
                return updated;
            }
        }
    }

    /// Gives the indices of the packages that changed, once all have been quiet for a moment.
    async fn next_change(&mut self) -> BTreeSet<usize> {
        let mut changed = BTreeSet::new();
        loop {
            if let Err(error) = self.renew_watches() {
                terminal::warn(format_args!("some changes will go unseen: {error}"));
            }
            let packages = self.packages.iter_mut().enumerate();
            let moving: Vec<_> = packages
                .filter_map(|(index, it)| (!it.rescan().is_empty()).then_some(index))
                .collect();
            if moving.is_empty() {
                if !changed.is_empty() {
                    return changed;
                }
                self.stirred.notified().await;
            }
            changed.extend(moving);
            tokio::time::sleep(QUIET).await;
        }
    }

    /// Each folder is watched by itself, since a recursive watch would take in `target` too.
    fn renew_watches(&mut self) -> notify::Result<()> {
        let folders = self
            .packages
            .iter()
            .flat_map(|package| &package.seen.folders);
        for folder in folders {
            match self.watcher.watch(folder, RecursiveMode::NonRecursive) {
                Err(error) if matches!(error.kind, notify::ErrorKind::MaxFilesWatch) => {
                    return Err(error);
                }
                // A folder that is gone or closed has no files that a scan could see.
                _ => {}
            }
        }
        Ok(())
    }
}

impl Watched {
    /// Gives the files that have changed since the last scan.
    fn rescan(&mut self) -> BTreeSet<PathBuf> {
        let old = std::mem::replace(&mut self.seen, self.scanner.scan());
        self.seen.changes_since(&old)
    }

    /// Builds again if a source was saved meanwhile, but not for the build's own files.
    async fn rebuild(&mut self) -> anyhow::Result<()> {
        let mut touched_each_time: Option<BTreeSet<PathBuf>> = None;
        let mut built = Ok(());
        for _ in 0..BUILDS_IN_A_ROW {
            built = building::build(&self.path).await.map(drop);
            let touched = &self.rescan() - &self.outputs;
            if touched.is_empty() {
                return built;
            }
            touched_each_time = Some(&touched & touched_each_time.as_ref().unwrap_or(&touched));
        }
        self.outputs.extend(touched_each_time.unwrap_or_default());
        built
    }
}

/// Packages that changed together may fit only together. Failing that, each has its own chance.
async fn load(host: &Host, paths: &[PathBuf]) -> Vec<PackageInfo> {
    if paths.len() > 1
        && let Ok(updated) = host.load_all(paths).await
    {
        return updated;
    }
    let mut updated = Vec::new();
    for path in paths {
        match host.load(path).await {
            Ok(package) => updated.push(package),
            Err(error) => report_failure(path, &error.into()),
        }
    }
    updated
}

fn report_failure(path: &Path, error: &anyhow::Error) {
    terminal::say(report::error(error, terminal::has_colour()));
    terminal::warn(format_args!(
        "{} was not updated, and its old version still runs",
        path.display()
    ));
}
