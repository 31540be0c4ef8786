//! What a package keeps on disk for one user: `/data`, each process's `/tmp`, and the key-value
//! store. `limits.data` bounds their sum.

mod disk;
mod measure;
mod scratch;

use std::io;

pub(super) use disk::{Disk, DiskGuard, Disks};
pub(super) use measure::PER_ENTRY;
pub(super) use scratch::Scratch;

use crate::kernel::system::System;
use crate::model::os_limits;

pub(super) async fn blocking<T: Send + 'static>(
    system: &System,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    // Work on another thread would make the order of events differ between runs.
    if system.is_simulated() {
        return work();
    }
    system.runtime().spawn_blocking(work).await?
}

/// The reason for a process's failure to start.
pub(super) fn cannot_open(what: &str, error: io::Error) -> wasmtime::Error {
    let error = wasmtime::Error::new(error);
    wasmtime::format_err!("cannot open {what}: {error}{}", os_limits::help(&error))
}
