//! The folders that one process sees, and which of its descriptors count against `limits.data`.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use rustix::fs::{AtFlags, statat};
use wasmtime_wasi::filesystem::{Descriptor, Dir};
use wasmtime_wasi::p2::FsResult;
use wasmtime_wasi::p2::bindings::filesystem::types::ErrorCode;
use wasmtime_wasi::{FsPerms, OpenMode};

use super::grants::{DirGrant, Folders};
use super::{Fd, Filesystem};
use crate::capabilities::storage::{Disk, Scratch, blocking, cannot_open};
use crate::kernel::process::{Guest, Process};

const DATA: &str = "/data";
const TMP: &str = "/tmp";
pub(super) const ASSETS: &str = "/assets";

/// One process's folders. An isolated process has none.
#[derive(Default)]
pub(super) struct Files {
    disk: Option<Arc<Disk>>,
    /// The granted folders and the assets, each with the path at which the guest sees it.
    mounted: Vec<(Dir, String)>,
    has_tmp: bool,
    /// None until the guest first uses `/tmp`.
    tmp: Option<Scratch>,
    /// By the `rep`s of descriptors. Those are reused, so each new descriptor must be marked.
    on_disk: FxHashMap<u32, OnDisk>,
    /// An upper bound on the number of its open file streams.
    pub streams: usize,
}

#[derive(PartialEq)]
enum OnDisk {
    Open,
    /// Stands for `/tmp` until it is used. Most guests list their folders as they start, and few
    /// use this one.
    TmpPlaceholder,
}

/// A package's `/assets`, which its processes share.
#[derive(Default)]
struct Assets(Option<Dir>);

impl Files {
    pub fn open(process: &Process, filesystem: &Filesystem) -> wasmtime::Result<Self> {
        let disk =
            (filesystem.disks.open(process)).map_err(|error| cannot_open("its /data", error))?;
        let dirs = process.grant().into_iter().flat_map(|Folders(dirs)| dirs);
        let granted = dirs.map(|dir| Ok((open_granted(process, dir)?, dir.guest.clone())));
        let mut mounted: Vec<_> = granted.collect::<wasmtime::Result<_>>()?;
        if mounted.iter().all(|(_, path)| path != ASSETS) {
            mounted.extend(open_assets(process)?.map(|dir| (dir, ASSETS.into())));
        }
        // The built-in `/tmp` must not hide what a grant has there.
        let has_tmp = |root: &Dir| statat(&*root.dir, "tmp", AtFlags::SYMLINK_NOFOLLOW).is_ok();
        let covers_tmp = |(dir, path): &(Dir, String)| path == TMP || (path == "/" && has_tmp(dir));
        Ok(Self {
            disk: Some(disk),
            has_tmp: !filesystem.hide_tmp && !mounted.iter().any(covers_tmp),
            mounted,
            ..Self::default()
        })
    }

    pub fn of(guest: &mut Guest) -> &mut Self {
        guest.capabilities.get()
    }

    /// None if the descriptor is under a folder that has no limit.
    pub fn disk_of(&self, fd: &Fd) -> Option<Arc<Disk>> {
        (self.disk.clone()).filter(|_| self.on_disk.contains_key(&fd.rep()))
    }

    pub fn is_tmp_placeholder(&self, rep: u32) -> bool {
        self.on_disk.get(&rep) == Some(&OnDisk::TmpPlaceholder)
    }

    pub fn mark(&mut self, fd: &Fd, is_on_disk: bool) {
        if is_on_disk {
            self.on_disk.insert(fd.rep(), OnDisk::Open);
        } else {
            self.on_disk.remove(&fd.rep());
        }
    }
}

pub(super) fn get_directories(guest: &mut Guest) -> wasmtime::Result<Vec<(Fd, String)>> {
    let files: &mut Files = guest.capabilities.get();
    let Some(disk) = files.disk.clone() else {
        return Ok(Vec::new());
    };
    let mut folders = Vec::new();
    let mut all = files.mounted.clone();
    // Go takes the first folder as its working folder.
    let mut granted = guest
        .process
        .grant()
        .into_iter()
        .flat_map(|Folders(dirs)| dirs);
    let data_index = usize::from(granted.next().is_some_and(|it| it.is_working_folder));
    all.insert(data_index, (disk.root.clone(), DATA.to_owned()));
    for (dir, path) in all {
        let fd = guest.table.push(Descriptor::Dir(dir))?;
        files.mark(&fd, path == DATA);
        folders.push((fd, path));
    }
    if files.has_tmp {
        // Any folder will do as the placeholder, since it is replaced before it is used.
        let fd = guest.table.push(Descriptor::Dir(disk.root.clone()))?;
        files.on_disk.insert(fd.rep(), OnDisk::TmpPlaceholder);
        folders.push((fd, TMP.into()));
    }
    Ok(folders)
}

/// Call it before using the descriptor `rep`, which may be the placeholder for `/tmp`.
pub(super) async fn replace_tmp_placeholder(guest: &mut Guest, rep: u32) -> FsResult<()> {
    let (files, process) = (guest.capabilities.get::<Files>(), &guest.process);
    let (Some(OnDisk::TmpPlaceholder), Some(disk)) = (files.on_disk.get(&rep), &files.disk) else {
        return Ok(());
    };
    let tmp = match &mut files.tmp {
        Some(tmp) => tmp,
        none => {
            (process.check_descriptor_share()).map_err(|_| ErrorCode::InsufficientMemory)?;
            let (disk, system) = (disk.clone(), process.system.clone());
            let tmp = blocking(&process.system, move || disk.new_scratch(&system)).await?;
            process.count_in_share(&tmp.root.dir);
            none.insert(tmp)
        }
    };
    *guest.table.get_mut(&Fd::new_borrow(rep))? = Descriptor::Dir(tmp.root.clone());
    files.on_disk.insert(rep, OnDisk::Open);
    Ok(())
}

fn open_granted(process: &Process, grant: &DirGrant) -> wasmtime::Result<Dir> {
    process.check_descriptor_share()?;
    let folder = cap_std::fs::Dir::open_ambient_dir(&grant.host, cap_std::ambient_authority());
    let what = || format!("the granted folder {}", grant.host.display());
    let folder = folder.map_err(|error| cannot_open(&what(), error))?;
    let dir = for_guest(folder, grant.read_only, process);
    process.count_in_share(&dir.dir);
    Ok(dir)
}

fn open_assets(process: &Process) -> wasmtime::Result<Option<Dir>> {
    let package = process.package();
    let mut shared = package.shared.lock();
    let Assets(assets) = shared.get();
    if assets.is_none() {
        let opened = package.on_disk.open_assets().transpose();
        let opened = opened.map_err(|error| cannot_open("its /assets", error))?;
        *assets = opened.map(|folder| for_guest(folder, true, process));
    }
    Ok(assets.clone())
}

fn for_guest(folder: cap_std::fs::Dir, read_only: bool, process: &Process) -> Dir {
    let (perms, mode) = match read_only {
        true => (FsPerms::ReadOnly, OpenMode::READ),
        false => (FsPerms::ReadWrite, OpenMode::all()),
    };
    Dir::new(
        folder.into_std_file(),
        perms,
        mode,
        process.system.is_simulated(),
    )
}
