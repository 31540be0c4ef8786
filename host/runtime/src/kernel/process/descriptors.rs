//! Counts the host's file descriptors that guests hold: open files, listings and sockets.
//!
//! A process may hold `limits.open-files` of them, and a package a share of what the OS allows.

use std::any::Any;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit};

use super::{Guest, Process};
use crate::model::EventKind;

/// A package may hold a quarter of the host's file descriptors.
const PACKAGE_SHARE_DIVISOR: u64 = 4;

/// Something that lives exactly as long as one file descriptor is open.
type Holder = dyn Any + Send + Sync;

/// A set of open file descriptors. Closed ones are forgotten only when the count matters.
#[derive(Default)]
pub(crate) struct Descriptors(Mutex<Vec<Weak<Holder>>>);

impl Descriptors {
    /// Counts one descriptor for as long as `holder` lives.
    pub fn add<T: Any + Send + Sync>(&self, holder: &Arc<T>) {
        let mut open = self.0.lock();
        if open.len() == open.capacity() {
            open.retain(|it| it.strong_count() > 0);
        }
        open.push(Arc::<T>::downgrade(holder));
    }

    fn has_at_least(&self, count: usize) -> bool {
        let mut open = self.0.lock();
        if open.len() >= count {
            open.retain(|it| it.strong_count() > 0);
        }
        open.len() >= count
    }

    /// Fails if these are a package's, and it may open no more.
    pub fn check_share(&self) -> Result<(), ShareExhausted> {
        let of_host = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let share = usize::try_from(of_host / PACKAGE_SHARE_DIVISOR).unwrap_or(usize::MAX);
        match self.has_at_least(share) {
            true => Err(ShareExhausted(share)),
            false => Ok(()),
        }
    }

    /// The descriptors themselves, and the streams that keep them open.
    pub fn references(&self) -> usize {
        self.0.lock().iter().map(Weak::strong_count).sum()
    }
}

/// The package holds its whole share of the host's file descriptors.
#[derive(Debug, thiserror::Error)]
#[error(
    "its package has {0} files and sockets open, a quarter of what the host may; \
     close some, or raise the host's `ulimit -n`"
)]
pub(crate) struct ShareExhausted(usize);

impl Process {
    /// Keeps a package with many processes from taking the descriptors that everyone else needs.
    /// Call it before opening one. The guest gets an error, and lives on.
    pub(crate) fn check_descriptor_share(&self) -> Result<(), ShareExhausted> {
        let checked = self.package().descriptors.check_share();
        checked.inspect_err(|exhausted| {
            self.emit(|| EventKind::LimitReached {
                reason: exhausted.to_string(),
            });
        })
    }

    /// Counts a descriptor that the host holds for the process, in its package's share alone.
    pub(crate) fn count_in_share<T: Any + Send + Sync>(&self, holder: &Arc<T>) {
        self.package().descriptors.add(holder);
    }
}

impl Guest {
    /// Counts a descriptor that the guest has just opened. An error ends the process.
    pub(crate) fn count_descriptor<T: Any + Send + Sync>(
        &self,
        holder: &Arc<T>,
    ) -> wasmtime::Result<()> {
        let limit = self.process.limits.open_files;
        wasmtime::ensure!(
            !self.descriptors.has_at_least(limit),
            "has {limit} files and sockets open; close some, or raise `limits.open-files`"
        );
        self.descriptors.add(holder);
        self.process.count_in_share(holder);
        Ok(())
    }
}
