//! `wasi:filesystem`: a package's own `/data` with its limit, and the folders granted to it.
//!
//! It replaces each function of wasmtime-wasi that can enlarge a folder, opens a file descriptor,
//! or can wait.

mod disk;
mod functions;
pub(crate) mod grants;
mod listing;
mod measure;
mod stream;

use std::io;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use wasmtime::Store;
use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime_wasi::filesystem::{Descriptor, Dir, WasiFilesystemView as _};
use wasmtime_wasi::p2::bindings::filesystem::types::HostDescriptor as _;
use wasmtime_wasi::{FsPerms, OpenMode};

use self::disk::{Disk, Disks};
use self::grants::{DirGrant, Folders};
use self::listing::Listing;
use super::wasi::{VERSION, to_wit};
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{Guest, GuestStore, Process, unless_killed};
use crate::kernel::system::System;
use crate::model::os_limits;
use crate::package::config::Section;

type Fd = Resource<Descriptor>;

#[derive(Default)]
pub(super) struct Filesystem {
    disks: Disks,
}

impl Capability for Filesystem {
    fn provides(&self, interface: &InterfaceName) -> bool {
        interface.as_str().starts_with("wasi:filesystem/")
    }

    fn section(&self) -> Option<&'static Section> {
        Some(&grants::SECTION)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        replace_in(linker)
    }

    /// A guest that can write the state folder can replace any installed package.
    fn warnings(&self, package: &LoadedPackage, system: &System) -> Vec<String> {
        let state = system.state_folder().root().canonicalize();
        let (Some(Folders(dirs)), Ok(state)) = (package.settings.grants.get(), state) else {
            return Vec::new();
        };
        let warning = |dir: &DirGrant| {
            format!(
                "{} can change every package's code and data, since its folder {} holds the \
                 state folder; grant a narrower one, or set `read-only = true`",
                package.name, dir.guest
            )
        };
        let covers_state = |dir: &&DirGrant| !dir.read_only && state.starts_with(&dir.host);
        dirs.iter().filter(covers_state).map(warning).collect()
    }

    fn prepare(&self, store: &mut Store<Guest>) -> wasmtime::Result<()> {
        let guest = store.data_mut();
        let (process, system) = (&guest.process, &guest.process.system);
        if process.is_isolated() {
            return Ok(());
        }
        let disk = (system.state_folder())
            .data_dir(&process.package_name, process.identity.user)
            .and_then(|path| self.disks.open(path, system.is_simulated()))
            .map_err(|error| cannot_open("its /data", error))?;
        let dirs = process.grant().into_iter().flat_map(|Folders(dirs)| dirs);
        let granted = dirs.map(|dir| Ok((open_granted(process, dir)?, dir.guest.clone())));
        *guest.capabilities.get() = Files {
            disk: Some(disk),
            granted: granted.collect::<wasmtime::Result<_>>()?,
            ..Files::default()
        };
        Ok(())
    }
}

fn open_granted(process: &Process, grant: &DirGrant) -> wasmtime::Result<Dir> {
    process.check_descriptor_share()?;
    let folder = cap_std::fs::Dir::open_ambient_dir(&grant.host, cap_std::ambient_authority());
    let what = || format!("the granted folder {}", grant.host.display());
    let folder = folder.map_err(|error| cannot_open(&what(), error))?;
    let (perms, mode) = match grant.read_only {
        true => (FsPerms::ReadOnly, OpenMode::READ),
        false => (FsPerms::ReadWrite, OpenMode::all()),
    };
    let dir = Dir::new(
        folder.into_std_file(),
        perms,
        mode,
        process.system.is_simulated(),
    );
    process.count_in_share(&dir.dir);
    Ok(dir)
}

/// One process's folders. An isolated process has none.
#[derive(Default)]
struct Files {
    disk: Option<Arc<Disk>>,
    /// The granted folders, each with the path at which the guest sees it.
    granted: Vec<(Dir, String)>,
    /// The `rep`s of descriptors under `/data`. They are reused, so each new one must be marked.
    in_data: FxHashSet<u32>,
    /// An upper bound on the number of its open file streams.
    streams: usize,
}

impl Files {
    fn of(guest: &mut Guest) -> &mut Self {
        guest.capabilities.get()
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
fn cannot_open(what: &str, error: io::Error) -> wasmtime::Error {
    let error = wasmtime::Error::new(error);
    wasmtime::format_err!("cannot open {what}: {error}{}", os_limits::help(&error))
}

fn replace_in(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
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
    // `$work` borrows the guest, so the process is cloned first.
    macro_rules! method {
        ($name:expr, |$guest:ident, $($argument:ident),*| $work:expr) => {
            types.func_wrap_async(
                concat!("[method]", $name),
                |mut store: GuestStore, ($($argument,)*)| Box::new(async move {
                    let $guest = store.data_mut();
                    let process = $guest.process.clone();
                    to_wit(unless_killed(process, async { $work.await }).await?)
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
    // These delegate to wasmtime-wasi, and only add a trap if the process is killed during a wait.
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

async fn blocking<T: Send + 'static>(
    system: &System,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    // Work on another thread would make the order of events differ between runs.
    if system.is_simulated() {
        return work();
    }
    system.runtime().spawn_blocking(work).await?
}
