//! The folders that processes see as `/tmp`.
//!
//! Each is locked while its process lives. One that is not locked was left by a host that was
//! killed, and any host may remove it. Their parent is locked while one is made or looked for.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::runtime::Handle;
use wasmtime_wasi::filesystem::Dir;
use wasmtime_wasi::{FsPerms, OpenMode};

use crate::kernel::system::System;
use crate::package::state::{make_dirs, make_unique_dir, remove_tree};

/// This many files are removed at once when a process ends. More are left to another thread, which
/// a host that is exiting does not wait for.
const MAX_REMOVED_AT_ONCE: usize = 32;

/// One process's folder, which is removed when this is dropped.
pub(crate) struct Scratch {
    pub root: Dir,
    path: PathBuf,
    /// Where the rest is removed. None on a simulated clock.
    runtime: Option<Handle>,
}

impl Scratch {
    pub(super) fn create(parent: &Path, system: &System) -> io::Result<Self> {
        make_dirs(parent)?;
        let _parent_lock = lock(parent)?;
        let path = make_unique_dir(parent, "")?;
        let simulated = system.is_simulated();
        Ok(Self {
            root: Dir::new(lock(&path)?, FsPerms::ReadWrite, OpenMode::all(), simulated),
            path,
            runtime: (!simulated).then(|| system.runtime().clone()),
        })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let entries = fs::read_dir(&self.path).into_iter().flatten();
        for entry in entries.map_while(Result::ok).take(MAX_REMOVED_AT_ONCE) {
            let _ = fs::remove_file(entry.path()).or_else(|_| fs::remove_dir(entry.path()));
        }
        if fs::remove_dir(&self.path).is_ok() {
            return;
        }
        let (path, lock) = (std::mem::take(&mut self.path), Arc::clone(&self.root.dir));
        let remove = move || drop((remove_tree(&path), lock));
        match &self.runtime {
            Some(runtime) => drop(runtime.spawn_blocking(remove)),
            None => remove(),
        }
    }
}

fn lock(folder: &Path) -> io::Result<File> {
    let file = File::open(folder)?;
    file.lock()?;
    Ok(file)
}

/// Removes the folders in `parent` that no process uses. Whatever cannot be removed stays counted.
pub(super) fn remove_abandoned(parent: &Path) {
    let Ok(parent_lock) = lock(parent) else {
        return;
    };
    let entries = fs::read_dir(parent).into_iter().flatten();
    let mut abandoned: Vec<_> = entries.map_while(Result::ok).map(|it| it.path()).collect();
    abandoned.retain(|path| File::open(path).is_ok_and(|it| it.try_lock().is_ok()));
    drop(parent_lock);
    for path in abandoned {
        let _ = remove_tree(&path);
    }
}
