//! `/data` and its limit: replaces each function of `wasi:filesystem` that can make a folder
//! larger, or that takes a file descriptor.

mod disk;
mod functions;
mod listing;
mod measure;
mod stream;

use std::io;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime_wasi::filesystem::Descriptor;
use wasmtime_wasi::p2::FsResult;
use wasmtime_wasi::p2::bindings::filesystem::types::ErrorCode;

pub(crate) use disk::Disks;

use self::disk::Disk;
use self::listing::Listing;
use super::wasi::VERSION;
use super::{Guest, GuestStore, Process};
use crate::system::System;

type Fd = Resource<Descriptor>;

#[derive(Default)]
pub(super) struct Files {
    /// None for a process that sees no folder.
    disk: Option<Arc<Disk>>,
    /// The `rep`s of descriptors under `/data`. Each new descriptor sets or clears its own.
    in_data: FxHashSet<u32>,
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
            .map_err(|error| wasmtime::format_err!("cannot open its /data: {error}"))?;
        Ok(Self {
            disk: Some(disk),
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
    macro_rules! methods {
        ($($name:literal => $function:ident($($argument:ident),*);)*) => {$(
            types.func_wrap_async(
                concat!("[method]", $name),
                |mut store: GuestStore, ($($argument,)*)| Box::new(async move {
                    answer(functions::$function(store.data_mut(), $($argument),*).await)
                }),
            )?;
        )*};
    }
    methods! {
        "descriptor.open-at" => open_at(folder, follow, path, how, access);
        "descriptor.write" => write(file, bytes, offset);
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
