//! One watched package, and the work that its changes require.

use std::path::Path;

use super::outputs::{MAX_CONSECUTIVE_BUILDS, Outputs, new_contents};
use super::scan::{Scan, Scanner};
use crate::host::build_command::{self, When};
use crate::options::HostOptions;
use crate::output::terminal;

/// What a package needs next, from the least work to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    Nothing,
    /// It did not load, but may once another package has been updated.
    Retry,
    Load,
    Build,
}

pub(super) struct WatchedPackage {
    scanner: Scanner,
    pub seen: Scan,
    outputs: Outputs,
    pub need: Need,
    /// How many times it has been built for the current change.
    builds: usize,
    is_new: bool,
    /// The error from its latest build, until that has been reported.
    pub failure: Option<anyhow::Error>,
}

impl WatchedPackage {
    pub fn new(path: &Path, options: &HostOptions) -> anyhow::Result<Self> {
        let mut scanner = Scanner::new(path, options)?;
        Ok(Self {
            seen: scanner.scan(&Scan::default()),
            need: if scanner.is_built() {
                Need::Build
            } else {
                Need::Nothing
            },
            scanner,
            outputs: Outputs::default(),
            builds: 0,
            is_new: true,
            failure: None,
        })
    }

    pub fn path(&self) -> &Path {
        self.scanner.path()
    }

    /// Scans while no build runs. True if something has changed.
    pub fn poll(&mut self) -> bool {
        let old = self.rescan();
        self.builds = 0;
        let need = if self.scanner.is_built() && self.outputs.needs_build(&old, &self.seen) {
            Need::Build
        } else if self.needs_load(&old) {
            Need::Load
        } else {
            return false;
        };
        self.need = self.need.max(need);
        true
    }

    /// If a build produces the components, deleting one (as a clean does) does not trigger a load.
    fn needs_load(&self, old: &Scan) -> bool {
        let loaded = &self.seen.loaded;
        if self.scanner.is_built() {
            (loaded.iter()).any(|(path, stamp)| old.loaded.get(path) != Some(stamp))
        } else {
            *loaded != old.loaded
        }
    }

    pub async fn build(&mut self) {
        self.builds += 1;
        // After the first, a build comes only when the watch has seen a change.
        let when = if self.is_new {
            When::IfChanged
        } else {
            When::Always
        };
        self.failure = build_command::build(self.path(), when).await.err();
    }

    /// Scans after a round of builds, any of which may have written here.
    pub fn after_builds(&mut self) {
        let old = self.rescan();
        let changed = if self.need == Need::Build {
            self.need = Need::Load;
            if std::mem::take(&mut self.is_new) {
                self.outputs.add_first_build(&old, &self.seen);
            }
            let succeeded = self.failure.is_none();
            self.outputs.after_build(&old, &self.seen, succeeded)
        } else {
            if self.needs_load(&old) {
                self.need = Need::Load;
            }
            new_contents(&old, &self.seen).into_iter().collect()
        };
        let Some(example) = changed.first() else {
            return;
        };
        if self.builds < MAX_CONSECUTIVE_BUILDS {
            self.need = Need::Build;
        } else {
            terminal::warn(format_args!(
                "files such as {} changed during {MAX_CONSECUTIVE_BUILDS} builds in a row, so the \
                 next build waits for another change; if the build writes them, put them under \
                 `target` or in a hidden folder",
                example.display()
            ));
        }
    }

    /// Scans again, and returns the previous scan.
    fn rescan(&mut self) -> Scan {
        let new = self.scanner.scan(&self.seen);
        std::mem::replace(&mut self.seen, new)
    }
}
