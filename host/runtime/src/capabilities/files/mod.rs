//! `wasi:filesystem`: `/data` and `/tmp` with their limit, `/assets`, and the granted folders.
//!
//! It replaces each function of wasmtime-wasi that can enlarge a folder, opens a file descriptor,
//! or can wait.

mod folders;
mod functions;
pub(crate) mod grants;
mod listing;
mod p3;
mod p3_streams;
mod stream;

use std::sync::Arc;

use wasmtime::Store;
use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystemView as _};
use wasmtime_wasi::p2::bindings::filesystem::types::HostDescriptor as _;

use self::folders::{ASSETS, Files, replace_tmp_placeholder};
use self::grants::{DirGrant, Folders};
use self::listing::Listing;
use super::standards;
use super::storage::Disks;
use super::wasi::{VERSION, to_wit};
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{Guest, GuestStore, unless_killed};
use crate::kernel::system::System;
use crate::package::config::Section;

type Fd = Resource<Descriptor>;

pub(super) struct Filesystem {
    pub disks: Arc<Disks>,
    pub hide_tmp: bool,
}

impl Capability for Filesystem {
    fn provides(&self, interface: &InterfaceName) -> bool {
        standards::FILESYSTEM.has(interface)
    }

    fn section(&self) -> Option<&'static Section> {
        Some(&grants::SECTION)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        replace_in(linker)
    }

    fn link_async(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        replace_in(linker)?;
        p3::replace_in(linker)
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

    fn describe(&self, package: &LoadedPackage) -> Vec<String> {
        let granted = package.settings.grants.get().into_iter();
        let granted = granted.flat_map(|Folders(dirs)| dirs).map(|dir| {
            let access = if dir.read_only { ", read-only" } else { "" };
            format!("folder {} from {}{access}", dir.guest, dir.host.display())
        });
        let assets = package.on_disk.manifest.assets.iter();
        (assets
            .map(|_| format!("folder {ASSETS}, read-only"))
            .chain(granted))
        .collect()
    }

    fn prepare(&self, store: &mut Store<Guest>) -> wasmtime::Result<()> {
        let guest = store.data_mut();
        if !guest.process.is_isolated() {
            *Files::of(guest) = Files::open(&guest.process, self)?;
        }
        Ok(())
    }
}

fn replace_in(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    linker
        .instance(&format!("wasi:filesystem/preopens@{VERSION}"))?
        .func_wrap("get-directories", |mut store: GuestStore, (): ()| {
            Ok((folders::get_directories(store.data_mut())?,))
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
        ($name:expr, |$guest:ident, $fd:ident $(, $argument:ident)*| $work:expr) => {
            types.func_wrap_async(
                concat!("[method]descriptor.", $name),
                |mut store: GuestStore, arguments| Box::new(async move {
                    let ($fd, $($argument,)*) = arguments;
                    let ($guest, $fd): (_, Fd) = (store.data_mut(), $fd);
                    let process = $guest.process.clone();
                    let work = async {
                        replace_tmp_placeholder($guest, $fd.rep()).await?;
                        $work.await
                    };
                    to_wit(unless_killed(process, work).await?)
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
        "open-at" => open_at(folder, follow, path, how, access);
        "write" => write(file, bytes, offset);
        "read-via-stream" => read_via_stream(file, offset);
        "write-via-stream" => write_via_stream(file, offset);
        "append-via-stream" => append_via_stream(file);
        "set-size" => set_size(file, size);
        "create-directory-at" => create_directory_at(folder, path);
        "symlink-at" => symlink_at(folder, target, path);
        "link-at" => link_at(from, follow, old, to, new);
        "rename-at" => rename_at(from, old, to, new);
        "read-directory" => read_directory(folder);
    }
    // These delegate to wasmtime-wasi, and only add a trap if the process is killed during a wait.
    macro_rules! unchanged {
        ($($name:literal => $function:ident($($argument:ident),*);)*) => {$(
            method!($name, |guest, $($argument),*| guest.filesystem().$function($($argument),*));
        )*};
    }
    unchanged! {
        "advise" => advise(file, offset, length, advice);
        "metadata-hash" => metadata_hash(file);
        "metadata-hash-at" => metadata_hash_at(folder, follow, path);
        "read" => read(file, length, offset);
        "readlink-at" => readlink_at(folder, path);
        "remove-directory-at" => remove_directory_at(folder, path);
        "set-times" => set_times(file, accessed, modified);
        "set-times-at" => set_times_at(folder, follow, path, accessed, modified);
        "stat" => stat(file);
        "stat-at" => stat_at(folder, follow, path);
        "sync" => sync(file);
        "sync-data" => sync_data(file);
        "unlink-file-at" => unlink_file_at(folder, path);
    }
    // Libraries ask these of each folder as they start, and the stand-in for `/tmp` can answer.
    macro_rules! on_any_resource {
        ($($name:literal => |$guest:ident, $it:ident| $work:expr;)*) => {$(
            types.func_wrap_async($name, |mut store: GuestStore, ($it,)| Box::new(async move {
                let $guest = store.data_mut();
                let process = $guest.process.clone();
                to_wit(unless_killed(process, async { $work.await }).await?)
            }))?;
        )*};
    }
    on_any_resource! {
        "[method]descriptor.get-flags" => |guest, file| guest.filesystem().get_flags(file);
        "[method]descriptor.get-type" => |guest, file| guest.filesystem().get_type(file);
        "[method]directory-entry-stream.read-directory-entry" =>
            |guest, listing| functions::read_directory_entry(guest, listing);
    }
    types.func_wrap_async(
        "[method]descriptor.is-same-object",
        |mut store: GuestStore, (one, other)| {
            Box::new(async move {
                let guest = store.data_mut();
                let process = guest.process.clone();
                let same = functions::is_same_object(guest, one, other);
                Ok((unless_killed(process, same).await??,))
            })
        },
    )?;
    Ok(())
}
