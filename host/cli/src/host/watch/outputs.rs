//! Distinguishes the files that a build writes from those that a person saves while it runs.
//!
//! The OS does not say who wrote a file. So a file that changes during a build triggers another
//! build, unless it changes during every build.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::scan::Scan;

/// A file whose contents change during this many consecutive builds is treated as an output.
const MIN_OUTPUT_STREAK: usize = 3;
/// No package is built more often than this for one change, whatever its build writes.
pub(super) const MAX_CONSECUTIVE_BUILDS: usize = 10;

#[derive(Default)]
pub(super) struct Outputs {
    /// For each file that changed during the last build, the count of consecutive such builds.
    streaks: BTreeMap<PathBuf, usize>,
    /// Files saved while no build ran. They need a longer streak to count as outputs, since an
    /// editor may also save them during many builds.
    edited: BTreeSet<PathBuf>,
    /// Files that were written during the last build, even if their contents stayed the same.
    written: BTreeSet<PathBuf>,
    /// Files that the first build created and no later one has changed. They may be sources.
    created_once: BTreeSet<PathBuf>,
}

impl Outputs {
    fn contains(&self, path: &Path) -> bool {
        let needed = if self.edited.contains(path) {
            MAX_CONSECUTIVE_BUILDS
        } else {
            MIN_OUTPUT_STREAK
        };
        self.streaks.get(path).is_some_and(|it| *it >= needed)
    }

    /// Whether the changes between two scans, made while no build ran, require a build.
    pub fn needs_build(&mut self, old: &Scan, new: &Scan) -> bool {
        let mut needs_build = false;
        for path in new.sources_changed_since(old) {
            if !self.contains(path) {
                if new.sources.contains_key(path) {
                    self.edited.insert(path.clone());
                }
            } else if !self.created_once.contains(path) && was_appended_to(path, old, new) {
                // This is a growing log, such as this program's own output through `tee`.
                continue;
            }
            needs_build = true;
        }
        needs_build
    }

    /// Treats the files that the first build created as outputs, and ignores those that it rewrote
    /// unchanged, to avoid a second build.
    pub fn add_first_build(&mut self, old: &Scan, new: &Scan) {
        self.written = new.sources_changed_since(old).cloned().collect();
        let created = (new.sources.keys()).filter(|path| !old.sources.contains_key(*path));
        self.created_once = created.cloned().collect();
        for path in &self.created_once {
            self.streaks.insert(path.clone(), MIN_OUTPUT_STREAK);
        }
    }

    /// The files that changed during a build and may be sources.
    pub fn after_build(&mut self, old: &Scan, new: &Scan, succeeded: bool) -> Vec<PathBuf> {
        let mut changed = new_contents(old, new);
        let was_rewritten =
            |path: &PathBuf| changed.contains(path) && old.sources.contains_key(path);
        self.created_once.retain(|path| !was_rewritten(path));
        let written: BTreeSet<_> = new.sources_changed_since(old).cloned().collect();
        // The build may have read an edit that was then undone.
        changed.extend(written.difference(&self.written).cloned());
        // A build that failed may not have got as far as its outputs.
        if succeeded {
            self.streaks.retain(|path, _| changed.contains(path));
            self.written.clear();
        }
        self.written.extend(written);
        for path in &changed {
            *self.streaks.entry(path.clone()).or_default() += 1;
        }
        let sources = changed.into_iter().filter(|path| !self.contains(path));
        sources.collect()
    }
}

fn was_appended_to(path: &Path, old: &Scan, new: &Scan) -> bool {
    let states = old.sources.get(path).zip(new.sources.get(path));
    states.is_some_and(|(old, new)| new.is_appended_to(old, path))
}

/// The files whose contents differ. Formatters and generators often rewrite a file unchanged.
pub(super) fn new_contents(old: &Scan, new: &Scan) -> BTreeSet<PathBuf> {
    let differs = |path: &&PathBuf| {
        let states = old.sources.get(*path).zip(new.sources.get(*path));
        states.is_none_or(|(old, new)| !new.has_contents_of(old))
    };
    let changed = new.sources_changed_since(old);
    changed.filter(differs).cloned().collect()
}
