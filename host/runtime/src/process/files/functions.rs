//! The replacements. Outside `/data`, each leaves the work to wasmtime-wasi.

use std::fs::File;
use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystemView as _};
use wasmtime_wasi::p2::bindings::filesystem::preopens;
use wasmtime_wasi::p2::bindings::filesystem::types::{
    DescriptorFlags, DirectoryEntry, ErrorCode, HostDescriptor as _, OpenFlags, PathFlags,
};
use wasmtime_wasi::p2::{DynOutputStream, FsResult};

use super::Fd;
use super::disk::{Disk, Turn};
use super::listing::Listing;
use super::measure::ENTRY;
use super::stream::DataStream;
use crate::Guest;

pub(super) fn get_directories(guest: &mut Guest) -> wasmtime::Result<Vec<(Fd, String)>> {
    let mut folders = preopens::Host::get_directories(&mut guest.filesystem())?;
    for (granted, _) in &folders {
        guest.files.mark(granted, false);
    }
    if let Some(disk) = &guest.files.disk {
        let data = guest.table.push(Descriptor::Dir(disk.root.clone()))?;
        guest.files.mark(&data, true);
        folders.insert(0, (data, "/data".to_owned()));
    }
    Ok(folders)
}

pub(super) async fn open_at(
    guest: &mut Guest,
    folder: Fd,
    follow: PathFlags,
    path: String,
    mut how: OpenFlags,
    access: DescriptorFlags,
) -> FsResult<Fd> {
    let disk = room_for_descriptor(guest)?;
    let in_data = guest.files.disk_of(&folder).is_some();
    let mut room = Ok(None);
    if how.contains(OpenFlags::CREATE) {
        room = room_for_entry(guest, &folder, 0).await;
    }
    if room.is_err() && !how.contains(OpenFlags::EXCLUSIVE) {
        // A file that is there already must still open, or it could not be made smaller.
        how &= !OpenFlags::CREATE;
    } else {
        room = Ok(room?);
    }
    let mut files = guest.filesystem();
    let opened = match files.open_at(folder, follow, path, how, access).await {
        Ok(opened) => opened,
        Err(error) if error.downcast_ref() == Some(&ErrorCode::NoEntry) => {
            return Err(room.err().unwrap_or(error));
        }
        Err(error) => return Err(error),
    };
    guest.files.mark(&opened, in_data);
    disk.note_opened(guest.table.get(&opened)?, in_data);
    Ok(opened)
}

pub(super) async fn write(guest: &mut Guest, fd: Fd, bytes: Vec<u8>, offset: u64) -> FsResult<u64> {
    let Some((disk, file)) = file_in_data(guest, &fd)? else {
        return guest.filesystem().write(fd, bytes, offset).await;
    };
    let (turn, length) = (disk.turn(&guest.process).await, bytes.len() as u64);
    turn.write(file, bytes.into(), Some(offset)).await?;
    Ok(length)
}

pub(super) async fn set_size(guest: &mut Guest, fd: Fd, size: u64) -> FsResult<()> {
    match file_in_data(guest, &fd)? {
        Some((disk, file)) => Ok(disk.turn(&guest.process).await.resize(file, size).await?),
        None => guest.filesystem().set_size(fd, size).await,
    }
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
    match (file_in_data(guest, &fd)?, offset) {
        (Some((disk, file)), _) => {
            let stream = DataStream::new(guest.process.clone(), disk, file, offset);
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
    let _turn = room_for_entry(guest, &folder, 0).await?;
    guest.filesystem().create_directory_at(folder, path).await
}

pub(super) async fn symlink_at(
    guest: &mut Guest,
    folder: Fd,
    target: String,
    path: String,
) -> FsResult<()> {
    let _turn = room_for_entry(guest, &folder, target.len()).await?;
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
    check_same_side(guest, &from, &to)?;
    let _turn = room_for_entry(guest, &to, 0).await?;
    guest.filesystem().link_at(from, follow, old, to, new).await
}

pub(super) async fn rename_at(
    guest: &mut Guest,
    from: Fd,
    old: String,
    to: Fd,
    new: String,
) -> FsResult<()> {
    check_same_side(guest, &from, &to)?;
    // Moving names can make a folder larger, though not by as much as a new one costs.
    let _turn = room_for_entry(guest, &to, 0).await?;
    guest.filesystem().rename_at(from, old, to, new).await
}

pub(super) async fn read_directory(guest: &mut Guest, folder: Fd) -> FsResult<Resource<Listing>> {
    let Descriptor::Dir(folder) = guest.table.get(&folder)? else {
        return Err(ErrorCode::NotDirectory.into());
    };
    let folder = folder.dir.clone();
    let counted = room_for_descriptor(guest)?.listings.clone();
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

fn file_in_data(guest: &Guest, fd: &Fd) -> FsResult<Option<(Arc<Disk>, Arc<File>)>> {
    Ok(match guest.table.get(fd)? {
        Descriptor::File(file) => guest.files.disk_of(fd).zip(Some(file.file.clone())),
        Descriptor::Dir(_) => None,
    })
}

fn room_for_descriptor(guest: &Guest) -> FsResult<Arc<Disk>> {
    let disk = guest.files.disk.clone().ok_or(ErrorCode::NotPermitted)?;
    disk.check_descriptors(&guest.process)?;
    Ok(disk)
}

/// Hold the turn until the entry has been made.
async fn room_for_entry(guest: &mut Guest, folder: &Fd, length: usize) -> FsResult<Option<Turn>> {
    let Some(disk) = guest.files.disk_of(folder) else {
        return Ok(None);
    };
    let turn = disk.turn(&guest.process).await;
    Ok(Some(turn.reserve(ENTRY + length as u64).await?))
}

/// A file that came from a granted folder would never have been charged.
fn check_same_side(guest: &Guest, from: &Fd, to: &Fd) -> FsResult<()> {
    if guest.files.disk_of(from).is_some() == guest.files.disk_of(to).is_some() {
        Ok(())
    } else {
        Err(ErrorCode::CrossDevice.into())
    }
}
