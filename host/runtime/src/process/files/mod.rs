//! `/data` and its limit: replaces each function of `wasi:filesystem` that can make a folder
//! larger, that takes a file descriptor, or that can wait.

mod disk;
mod functions;
mod listing;
mod measure;
mod stream;

use std::io;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystemView as _};
use wasmtime_wasi::p2::FsResult;
use wasmtime_wasi::p2::bindings::filesystem::types::{ErrorCode, HostDescriptor as _};

pub(crate) use disk::Disks;

use self::disk::Disk;
use self::listing::Listing;
use super::waits::unless_killed;
use super::wasi::VERSION;
use super::{Guest, GuestStore, Process};
use crate::os_limits;
use crate::system::System;

type Fd = Resource<Descriptor>;

#[derive(Default)]
pub(super) struct Files {
    /// None for a process that sees no folder.
    disk: Option<Arc<Disk>>,
    /// The `rep`s of descriptors under `/data`. Each new descriptor sets or clears its own.
    in_data: FxHashSet<u32>,
    /// Counts the granted folders, each of which the process holds open.
    _granted: Vec<Arc<()>>,
}

impl Files {
    pub fn new(process: &Process) -> wasmtime::Result<Self> {
        if !process.sees_files() {
            return Ok(Self::default());
        }
        let system = &process.system;
        let disk = (system.state)
            .data_dir(&process.package().name, process.identity.user)
            .and_then(|path| system.disks.open(path, system.simulated))
            .map_err(|error| cannot_open("its /data", error.into()))?;
        let dirs = process.package().settings.dirs.iter();
        let granted = dirs.map(|_| process.reserve_descriptor());
        Ok(Self {
            disk: Some(disk),
            _granted: granted.collect::<Result<_, _>>()?,
            ..Self::default()
        })
    }

    /// None if the descriptor is under a granted folder, which has no limit.
    fn disk_of(&self, fd: &Fd) -> Option<Arc<Disk>> {
        (self.disk.clone()).filter(|_| self.in_data.contains(&fd.rep()))
    }

    fn mark(&mut self, fd: &Fd, in_data: bool) {
        if in_data {
            self.in_data.insert(fd.rep());
        } else {
            self.in_data.remove(&fd.rep());
        }
    }
}

/// The reason for a process's failure to start.
pub(super) fn cannot_open(what: &str, error: wasmtime::Error) -> wasmtime::Error {
    wasmtime::format_err!("cannot open {what}: {error}{}", os_limits::help(&error))
}

/// The linker must allow shadowing.
pub(super) fn replace_in(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    linker
        .instance(&format!("wasi:filesystem/preopens@{VERSION}"))?
        .func_wrap("get-directories", |mut store: GuestStore, (): ()| {
            Ok((functions::get_directories(store.data_mut())?,))
        })?;

    let mut types = linker.instance(&format!("wasi:filesystem/types@{VERSION}"))?;
    types.resource(
        "directory-entry-stream",
        ResourceType::host::<Listing>(),
        |mut store, rep| {
            let listing = Resource::<Listing>::new_own(rep);
            Ok(store.data_mut().table.delete(listing).map(drop)?)
        },
    )?;
    // `$work` is made from the guest, which it borrows, so the process is taken first.
    macro_rules! method {
        ($name:expr, |$guest:ident, $($argument:ident),*| $work:expr) => {
            types.func_wrap_async(
                concat!("[method]", $name),
                |mut store: GuestStore, ($($argument,)*)| Box::new(async move {
                    let $guest = store.data_mut();
                    let process = $guest.process.clone();
                    answer(unless_killed(process, async { $work.await }).await?)
                }),
            )?
        };
    }
    macro_rules! replaced {
        ($($name:literal => $function:ident($($argument:ident),*);)*) => {$(
            method!($name, |guest, $($argument),*| functions::$function(guest, $($argument),*));
        )*};
    }
    replaced! {
        "descriptor.open-at" => open_at(folder, follow, path, how, access);
        "descriptor.write" => write(file, bytes, offset);
        "descriptor.read-via-stream" => read_via_stream(file, offset);
        "descriptor.write-via-stream" => write_via_stream(file, offset);
        "descriptor.append-via-stream" => append_via_stream(file);
        "descriptor.set-size" => set_size(file, size);
        "descriptor.create-directory-at" => create_directory_at(folder, path);
        "descriptor.symlink-at" => symlink_at(folder, target, path);
        "descriptor.link-at" => link_at(from, follow, old, to, new);
        "descriptor.rename-at" => rename_at(from, old, to, new);
        "descriptor.read-directory" => read_directory(folder);
        "directory-entry-stream.read-directory-entry" => read_directory_entry(listing);
    }
    // These are wasmtime-wasi's own, but for the trap if the process is killed while they wait.
    macro_rules! unchanged {
        ($($name:literal => $function:ident($($argument:ident),*);)*) => {$(
            method!($name, |guest, $($argument),*| guest.filesystem().$function($($argument),*));
        )*};
    }
    unchanged! {
        "descriptor.advise" => advise(file, offset, length, advice);
        "descriptor.get-flags" => get_flags(file);
        "descriptor.get-type" => get_type(file);
        "descriptor.metadata-hash" => metadata_hash(file);
        "descriptor.metadata-hash-at" => metadata_hash_at(folder, follow, path);
        "descriptor.read" => read(file, length, offset);
        "descriptor.readlink-at" => readlink_at(folder, path);
        "descriptor.remove-directory-at" => remove_directory_at(folder, path);
        "descriptor.set-times" => set_times(file, accessed, modified);
        "descriptor.set-times-at" => set_times_at(folder, follow, path, accessed, modified);
        "descriptor.stat" => stat(file);
        "descriptor.stat-at" => stat_at(folder, follow, path);
        "descriptor.sync" => sync(file);
        "descriptor.sync-data" => sync_data(file);
        "descriptor.unlink-file-at" => unlink_file_at(folder, path);
    }
    types.func_wrap_async(
        "[method]descriptor.is-same-object",
        |mut store: GuestStore, (one, other)| {
            Box::new(async move {
                let guest = store.data_mut();
                let process = guest.process.clone();
                let same = async { guest.filesystem().is_same_object(one, other).await };
                Ok((unless_killed(process, same).await??,))
            })
        },
    )?;
    Ok(())
}

/// The outer error traps the guest; the inner one is returned to it.
fn answer<T>(outcome: FsResult<T>) -> wasmtime::Result<(Result<T, ErrorCode>,)> {
    Ok((match outcome {
        Ok(value) => Ok(value),
        Err(error) => Err(error.downcast()?),
    },))
}

async fn blocking<T: Send + 'static>(
    system: &System,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    // Work on another thread would make the order of events differ between runs.
    if system.simulated {
        return work();
    }
    system.runtime.spawn_blocking(work).await?
}
