//! `--watch`: updates packages when their files change.
//!
//! Changes are found by comparing scans, so a lost or repeated notification does no harm.

mod file_state;
mod outputs;
mod package;
mod scan;
mod trigger;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bindery::{Host, PackageInfo};

use self::package::{Need, WatchedPackage};
use self::trigger::ScanTrigger;
use crate::options::HostOptions;
use crate::output::{progress, report, terminal};

/// How long files must stay the same before they are used.
const DEBOUNCE: Duration = Duration::from_millis(150);
/// A file that changes constantly delays other changes by at most this long.
const MAX_DEBOUNCE: Duration = Duration::from_secs(3);

pub struct Watch {
    packages: Vec<WatchedPackage>,
    trigger: ScanTrigger,
}

impl Watch {
    /// Runs the first `--build`. Call this before the first load, so that no change is missed.
    pub async fn begin(paths: &[PathBuf], options: &HostOptions) -> anyhow::Result<Self> {
        let packages = paths.iter().map(|path| WatchedPackage::new(path, options));
        let mut watch = Self {
            packages: packages.collect::<anyhow::Result<_>>()?,
            trigger: ScanTrigger::new(),
        };
        watch.build().await;
        for package in &mut watch.packages {
            package.failure.take().map_or(Ok(()), Err)?;
            package.need = Need::Nothing;
        }
        Ok(watch)
    }

    /// Waits for a change that builds and loads, and returns the packages that it updated.
    /// Failures are reported here, and leave the old versions running.
    pub async fn next_update(&mut self, host: &Host) -> Vec<PackageInfo> {
        loop {
            self.next_change().await;
            self.build().await;
            for package in &mut self.packages {
                if let Some(error) = package.failure.take() {
                    report_failure(package.path(), &error);
                    package.need = Need::Nothing;
                }
            }
            let updated = progress::compiling(self.load(host)).await;
            if !updated.is_empty() {
                return updated;
            }
        }
    }

    /// Returns once some package has changed, and all have been quiet for a moment.
    async fn next_change(&mut self) {
        loop {
            let start = Instant::now();
            if self.poll() {
                break;
            }
            let folders = self.packages.iter().flat_map(|it| &it.seen.folders);
            let folders = folders.cloned().collect();
            self.trigger.wait(folders, start.elapsed()).await;
        }
        let deadline = Instant::now() + MAX_DEBOUNCE;
        loop {
            tokio::time::sleep(DEBOUNCE).await;
            if !self.poll() || Instant::now() > deadline {
                return;
            }
        }
    }

    /// Scans every package. True if any has changed.
    fn poll(&mut self) -> bool {
        let polls = self.packages.iter_mut().map(WatchedPackage::poll);
        polls.filter(|changed| *changed).count() > 0
    }

    /// Rebuilds each package until none of its sources has changed during its latest build.
    async fn build(&mut self) {
        while self.packages.iter().any(|it| it.need == Need::Build) {
            for package in self.packages.iter_mut().filter(|it| it.need == Need::Build) {
                package.build().await;
            }
            // The last lines of a build may still be on their way to a log.
            tokio::time::sleep(DEBOUNCE).await;
            self.packages
                .iter_mut()
                .for_each(WatchedPackage::after_builds);
        }
    }

    /// Loads the changed packages together, since they may only be compatible with each other. If
    /// that fails, loads each one separately.
    async fn load(&mut self, host: &Host) -> Vec<PackageInfo> {
        let mut due: Vec<_> = (self.packages.iter_mut())
            .filter(|it| it.need != Need::Nothing)
            .collect();
        if due.iter().all(|it| it.need == Need::Retry) {
            return Vec::new();
        }
        let paths: Vec<_> = due.iter().map(|it| it.path().to_owned()).collect();
        if paths.len() > 1
            && let Ok(updated) = host.load_all(&paths).await
        {
            due.iter_mut().for_each(|it| it.need = Need::Nothing);
            return updated;
        }
        due.sort_by_key(|it| it.need == Need::Retry);
        let mut updated = Vec::new();
        for package in due {
            match host.load(package.path()).await {
                Ok(info) => {
                    updated.push(info);
                    package.need = Need::Nothing;
                }
                Err(_) if package.need == Need::Retry => {}
                Err(error) => {
                    report_failure(package.path(), &error.into());
                    package.need = Need::Retry;
                }
            }
        }
        updated
    }
}

fn report_failure(path: &Path, error: &anyhow::Error) {
    terminal::say(report::error(error, terminal::has_colour()));
    terminal::warn(format_args!(
        "{} was not updated, and its old version still runs",
        path.display()
    ));
}
