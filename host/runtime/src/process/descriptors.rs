//! Counts the host's file descriptors that guests hold: open files, listings and sockets.
//!
//! A process may hold `limits.open-files` of them, and a package a share of what the OS allows.

use std::any::Any;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit};

use super::{Guest, Process};
use crate::EventKind;

/// A package may hold a quarter of the host's file descriptors.
const PACKAGE_SHARE_DIVISOR: u64 = 4;
/// Each stream on a file has a buffer in the host. A C library keeps two for each file.
const STREAMS_PER_FILE: usize = 3;

/// Something that lives exactly as long as one file descriptor is open.
type Holder = dyn Any + Send + Sync;

/// A set of open file descriptors. Closed ones are forgotten only when the count matters.
#[derive(Default)]
pub(crate) struct Descriptors(Mutex<Vec<Weak<Holder>>>);

impl Descriptors {
    fn add(&self, holder: Weak<Holder>) {
        let mut open = self.0.lock();
        if open.len() == open.capacity() {
            open.retain(|it| it.strong_count() > 0);
        }
        open.push(holder);
    }

    fn has_at_least(&self, count: usize) -> bool {
        let mut open = self.0.lock();
        if open.len() >= count {
            open.retain(|it| it.strong_count() > 0);
        }
        open.len() >= count
    }

    /// The descriptors themselves, and the streams that keep them open.
    fn references(&self) -> usize {
        self.0.lock().iter().map(Weak::strong_count).sum()
    }
}

/// The package holds its whole share of the host's file descriptors.
#[derive(Debug, thiserror::Error)]
#[error(
    "its package has {0} files and sockets open, a quarter of what the host may; \
     close some, or raise the host's `ulimit -n`"
)]
pub(super) struct ShareExhausted(usize);

impl Process {
    /// Keeps a package with many processes from taking the descriptors that everyone else needs.
    /// Call it before opening one. The guest gets an error, and lives on.
    pub(super) fn check_descriptor_share(&self) -> Result<(), ShareExhausted> {
        let of_host = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let share = usize::try_from(of_host / PACKAGE_SHARE_DIVISOR).unwrap_or(usize::MAX);
        if !self.package().descriptors.has_at_least(share) {
            return Ok(());
        }
        self.emit(|| EventKind::LimitReached {
            reason: ShareExhausted(share).to_string(),
        });
        Err(ShareExhausted(share))
    }

    /// Counts a descriptor that the host opens on the process's behalf, while the result is held.
    pub(super) fn reserve_descriptor(&self) -> Result<Arc<()>, ShareExhausted> {
        self.check_descriptor_share()?;
        let holder = Arc::new(());
        self.package()
            .descriptors
            .add(Arc::<()>::downgrade(&holder));
        Ok(holder)
    }
}

impl Guest {
    /// Counts a descriptor that the guest has just opened. An error ends the process.
    pub(super) fn count_descriptor<T: Any + Send + Sync>(
        &self,
        holder: &Arc<T>,
    ) -> wasmtime::Result<()> {
        let limit = self.process.limits.open_files;
        wasmtime::ensure!(
            !self.descriptors.has_at_least(limit),
            "has {limit} files and sockets open; close some, or raise `limits.open-files`"
        );
        self.descriptors.add(Arc::<T>::downgrade(holder));
        let package = self.process.package();
        package.descriptors.add(Arc::<T>::downgrade(holder));
        Ok(())
    }

    /// Call it before making a stream on a file. An error ends the process.
    pub(super) fn count_file_stream(&mut self) -> wasmtime::Result<()> {
        let files = self.process.limits.open_files;
        let limit = files.saturating_mul(1 + STREAMS_PER_FILE);
        // Dropped streams are not seen to go, so they are counted afresh when there seem too many.
        self.file_streams += 1;
        if self.file_streams > limit {
            self.file_streams = self.descriptors.references();
        }
        wasmtime::ensure!(
            self.file_streams <= limit,
            "holds too many streams for {files} open files; drop some, or raise `limits.open-files`"
        );
        Ok(())
    }
}
