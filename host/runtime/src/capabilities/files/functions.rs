//! The replaced `wasi:filesystem` functions. Outside `/data` and `/tmp`, each delegates to wasmtime-wasi.

use std::fs::File;
use std::io;
use std::sync::Arc;

use rustix::io::Errno;
use wasmtime::component::Resource;
use wasmtime_wasi::OpenMode;
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystemView as _};
use wasmtime_wasi::p2::bindings::filesystem::types::{
    DescriptorFlags, DirectoryEntry, ErrorCode, HostDescriptor as _, OpenFlags, PathFlags,
};
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream, FsError, FsResult};

use super::Fd;
use super::folders::{Files, replace_tmp_placeholder};
use super::listing::Listing;
use super::stream::DiskStream;
use crate::capabilities::storage::{Disk, DiskGuard, PER_ENTRY, blocking};
use crate::component::code_cache;
use crate::kernel::process::Guest;

pub(super) async fn open_at(
    guest: &mut Guest,
    folder: Fd,
    follow: PathFlags,
    path: String,
    mut how: OpenFlags,
    mut access: DescriptorFlags,
) -> FsResult<Fd> {
    check_share(guest)?;
    let disk = Files::of(guest).disk_of(&folder);
    let mut _guard = None;
    if how.contains(OpenFlags::CREATE) {
        // An exclusive open does not follow a link.
        let exclusive = how.contains(OpenFlags::EXCLUSIVE);
        let follow = if exclusive {
            PathFlags::empty()
        } else {
            follow
        };
        _guard = reserve_entry(guest, &folder, follow, &path, 0).await?;
    }
    // Delay truncating until the file is known not to be an entry of the code cache.
    let truncate = how.contains(OpenFlags::TRUNCATE) && !how.contains(OpenFlags::DIRECTORY);
    if truncate {
        how &= !OpenFlags::TRUNCATE;
        if !access.contains(DescriptorFlags::WRITE) {
            access |= DescriptorFlags::READ | DescriptorFlags::WRITE;
        }
    }
    let mut files = guest.filesystem();
    let opened = files.open_at(folder, follow, path, how, access).await?;
    let (file, writable) = match guest.table.get(&opened)? {
        Descriptor::File(it) => (it.file.clone(), it.open_mode.contains(OpenMode::WRITE)),
        Descriptor::Dir(it) => (it.dir.clone(), false),
    };
    if writable && let Err(error) = prepare_to_write(guest, file.clone(), truncate).await {
        guest.table.delete(opened)?;
        return Err(error.into());
    }
    Files::of(guest).mark(&opened, disk.is_some());
    disk.inspect(|disk| disk.note_opened(&file));
    guest.count_descriptor(&file).map_err(FsError::trap)?;
    Ok(opened)
}

async fn prepare_to_write(guest: &mut Guest, file: Arc<File>, truncate: bool) -> io::Result<()> {
    blocking(&guest.process.system, move || {
        let metadata = file.metadata()?;
        if code_cache::is_sealed(&metadata) {
            return Err(Errno::ACCESS.into());
        }
        if truncate && metadata.is_file() {
            file.set_len(0)?;
        }
        Ok(())
    })
    .await
}

pub(super) async fn write(guest: &mut Guest, fd: Fd, bytes: Vec<u8>, offset: u64) -> FsResult<u64> {
    let Some((disk, file)) = file_on_disk(guest, &fd)? else {
        return guest.filesystem().write(fd, bytes, offset).await;
    };
    let (guard, length) = (disk.lock(&guest.process).await, bytes.len() as u64);
    guard.write(file, bytes.into(), Some(offset)).await?;
    Ok(length)
}

pub(super) async fn set_size(guest: &mut Guest, fd: Fd, size: u64) -> FsResult<()> {
    match file_on_disk(guest, &fd)? {
        Some((disk, file)) => Ok(disk.lock(&guest.process).await.resize(file, size).await?),
        None => guest.filesystem().set_size(fd, size).await,
    }
}

pub(super) async fn read_via_stream(
    guest: &mut Guest,
    fd: Fd,
    offset: u64,
) -> FsResult<Resource<DynInputStream>> {
    count_stream(guest)?;
    guest.filesystem().read_via_stream(fd, offset)
}

pub(super) async fn write_via_stream(
    guest: &mut Guest,
    fd: Fd,
    offset: u64,
) -> FsResult<Resource<DynOutputStream>> {
    stream(guest, fd, Some(offset))
}

pub(super) async fn append_via_stream(
    guest: &mut Guest,
    fd: Fd,
) -> FsResult<Resource<DynOutputStream>> {
    stream(guest, fd, None)
}

fn stream(guest: &mut Guest, fd: Fd, offset: Option<u64>) -> FsResult<Resource<DynOutputStream>> {
    count_stream(guest)?;
    match (file_on_disk(guest, &fd)?, offset) {
        (Some((disk, file)), _) => {
            let stream = DiskStream::new(guest.process.clone(), disk, file, offset);
            Ok(guest.table.push(Box::new(stream) as DynOutputStream)?)
        }
        (None, Some(offset)) => guest.filesystem().write_via_stream(fd, offset),
        (None, None) => guest.filesystem().append_via_stream(fd),
    }
}

pub(super) async fn create_directory_at(
    guest: &mut Guest,
    folder: Fd,
    path: String,
) -> FsResult<()> {
    let _guard = reserve_entry(guest, &folder, PathFlags::empty(), &path, 0).await?;
    guest.filesystem().create_directory_at(folder, path).await
}

pub(super) async fn symlink_at(
    guest: &mut Guest,
    folder: Fd,
    target: String,
    path: String,
) -> FsResult<()> {
    let _guard = reserve_entry(guest, &folder, PathFlags::empty(), &path, target.len()).await?;
    guest.filesystem().symlink_at(folder, target, path).await
}

pub(super) async fn link_at(
    guest: &mut Guest,
    from: Fd,
    follow: PathFlags,
    old: String,
    to: Fd,
    new: String,
) -> FsResult<()> {
    check_same_device(guest, &from, &to)?;
    replace_tmp_placeholder(guest, to.rep()).await?;
    let _guard = reserve_entry(guest, &to, PathFlags::empty(), &new, 0).await?;
    guest.filesystem().link_at(from, follow, old, to, new).await
}

pub(super) async fn rename_at(
    guest: &mut Guest,
    from: Fd,
    old: String,
    to: Fd,
    new: String,
) -> FsResult<()> {
    check_same_device(guest, &from, &to)?;
    replace_tmp_placeholder(guest, to.rep()).await?;
    let _guard = match Files::of(guest).disk_of(&to) {
        Some(disk) => Some(disk.lock(&guest.process).await.reserve_for_rename().await?),
        None => None,
    };
    guest.filesystem().rename_at(from, old, to, new).await
}

pub(super) async fn read_directory(guest: &mut Guest, folder: Fd) -> FsResult<Resource<Listing>> {
    let Descriptor::Dir(folder) = guest.table.get(&folder)? else {
        return Err(ErrorCode::NotDirectory.into());
    };
    let folder = folder.dir.clone();
    check_share(guest)?;
    let counted = Arc::new(());
    guest.count_descriptor(&counted).map_err(FsError::trap)?;
    let listing = Listing::open(&guest.process.system, folder, counted).await?;
    Ok(guest.table.push(listing)?)
}

pub(super) async fn read_directory_entry(
    guest: &mut Guest,
    listing: Resource<Listing>,
) -> FsResult<Option<DirectoryEntry>> {
    let listing = guest.table.get_mut(&listing)?;
    listing.next(&guest.process.system).await
}

pub(super) async fn is_same_object(
    guest: &mut Guest,
    one: Fd,
    other: Fd,
) -> wasmtime::Result<bool> {
    for fd in [&one, &other] {
        if replace_tmp_placeholder(guest, fd.rep()).await.is_err() {
            return Ok(one.rep() == other.rep());
        }
    }
    guest.filesystem().is_same_object(one, other).await
}

pub(super) fn file_on_disk(guest: &mut Guest, fd: &Fd) -> FsResult<Option<(Arc<Disk>, Arc<File>)>> {
    let disk = Files::of(guest).disk_of(fd);
    Ok(match guest.table.get(fd)? {
        Descriptor::File(file) => disk.zip(Some(file.file.clone())),
        Descriptor::Dir(_) => None,
    })
}

/// Call it before making a stream on a file, since each has a buffer in the host.
pub(super) fn count_stream(guest: &mut Guest) -> FsResult<()> {
    /// A C library keeps two streams for each file.
    const STREAMS_PER_FILE: usize = 3;
    let open_files = guest.process.limits.open_files;
    let limit = open_files.saturating_mul(1 + STREAMS_PER_FILE);
    // The host is not told when a stream is dropped, so it recounts when the estimate is too high.
    let streams = &mut guest.capabilities.get::<Files>().streams;
    *streams += 1;
    if *streams > limit {
        *streams = guest.descriptors.references();
    }
    if *streams > limit {
        return Err(FsError::trap(wasmtime::format_err!(
            "holds too many streams for {open_files} open files; \
             drop some, or raise `limits.open-files`"
        )));
    }
    Ok(())
}

/// WASI has no error for too many open files, so this reports insufficient memory.
fn check_share(guest: &Guest) -> FsResult<()> {
    let share = guest.process.check_descriptor_share();
    share.map_err(|_| ErrorCode::InsufficientMemory.into())
}

/// Charges for a new entry with `length` bytes of content. Hold the guard until it is created.
async fn reserve_entry(
    guest: &mut Guest,
    folder: &Fd,
    follow: PathFlags,
    path: &str,
    length: usize,
) -> FsResult<Option<DiskGuard>> {
    let Some(disk) = Files::of(guest).disk_of(folder) else {
        return Ok(None);
    };
    let (mut guard, cost) = (disk.lock(&guest.process).await, PER_ENTRY + length as u64);
    if guard.charge(cost) {
        return Ok(Some(guard));
    }
    // An existing name needs no space, so the guest's call goes ahead and gives its own result.
    let folder = Fd::new_borrow(folder.rep());
    let found = guest
        .filesystem()
        .stat_at(folder, follow, path.into())
        .await;
    match found {
        Ok(_) => Ok(Some(guard)),
        Err(_) => Ok(Some(guard.reserve(cost).await?)),
    }
}

/// Refuses a link or rename between `/data` or `/tmp` and another folder, which would bypass the quota.
fn check_same_device(guest: &mut Guest, from: &Fd, to: &Fd) -> FsResult<()> {
    if Files::of(guest).disk_of(from).is_some() == Files::of(guest).disk_of(to).is_some() {
        Ok(())
    } else {
        Err(ErrorCode::CrossDevice.into())
    }
}
