//! `--watch`: updates packages when their files change.
//!
//! What has changed is found by comparing scans, so a lost or repeated notice does no harm.

mod alarm;
mod file_state;
mod outputs;
mod package;
mod scan;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bindery::{Host, PackageInfo};

use self::alarm::Alarm;
use self::package::{Need, Watched};
use crate::options::HostOptions;
use crate::output::{progress, report, terminal};

/// How long files must stay the same before they are used.
const QUIET: Duration = Duration::from_millis(150);
/// A file that never stays the same holds other changes back for no longer than this.
const MAX_DELAY: Duration = Duration::from_secs(3);

pub struct Watch {
    packages: Vec<Watched>,
    alarm: Alarm,
}

impl Watch {
    /// Begins before the first load so that no change is missed, and does the first `--build`.
    pub async fn begin(paths: &[PathBuf], options: &HostOptions) -> anyhow::Result<Self> {
        let packages = paths.iter().map(|path| Watched::new(path, options));
        let mut watch = Self {
            packages: packages.collect::<anyhow::Result<_>>()?,
            alarm: Alarm::new(),
        };
        watch.build().await;
        for package in &mut watch.packages {
            package.failure.take().map_or(Ok(()), Err)?;
            package.need = Need::Nothing;
        }
        Ok(watch)
    }

    /// Waits for a change that builds and loads, and gives the packages that it updated.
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
            self.alarm.wait(folders, start.elapsed()).await;
        }
        let deadline = Instant::now() + MAX_DELAY;
        loop {
            tokio::time::sleep(QUIET).await;
            if !self.poll() || Instant::now() > deadline {
                return;
            }
        }
    }

    /// Scans every package. True if any has changed.
    fn poll(&mut self) -> bool {
        let polls = self.packages.iter_mut().map(Watched::poll);
        polls.filter(|changed| *changed).count() > 0
    }

    /// Builds until no source has changed since the build that read it began.
    async fn build(&mut self) {
        while self.packages.iter().any(|it| it.need == Need::Build) {
            for package in self.packages.iter_mut().filter(|it| it.need == Need::Build) {
                package.build().await;
            }
            // The last lines of a build may still be on their way to a log.
            tokio::time::sleep(QUIET).await;
            self.packages.iter_mut().for_each(Watched::after_builds);
        }
    }

    /// Packages that changed may fit only together. Failing that, each has its own chance.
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
