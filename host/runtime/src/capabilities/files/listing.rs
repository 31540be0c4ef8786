//! Lists a folder a few entries at a time. wasmtime-wasi holds all of them for each listing,
//! which lets a guest with one large folder fill the host's memory.

use std::fs::File;
use std::sync::Arc;
use std::{io, vec};

use cap_std::fs::{Dir, DirEntry, FileType, FileTypeExt, ReadDir};
use wasmtime_wasi::p2::FsResult;
use wasmtime_wasi::p2::bindings::filesystem::types::{DescriptorType, DirectoryEntry, ErrorCode};

use crate::capabilities::storage::blocking;
use crate::kernel::system::System;

const BATCH_SIZE: usize = 128;

pub(super) struct Listing {
    batch: vec::IntoIter<FsResult<DirectoryEntry>>,
    /// None once all has been read.
    rest: Option<ReadDir>,
    _counted: Arc<()>,
}

impl Listing {
    pub async fn open(system: &System, folder: Arc<File>, counted: Arc<()>) -> io::Result<Self> {
        blocking(system, move || {
            let (batch, rest) = read_batch(Dir::from_std_file(folder.try_clone()?).entries()?);
            Ok(Self {
                batch,
                rest,
                _counted: counted,
            })
        })
        .await
    }

    pub async fn next(&mut self, system: &System) -> FsResult<Option<DirectoryEntry>> {
        if let Some(rest) = self.rest.take_if(|_| self.batch.len() == 0) {
            (self.batch, self.rest) = blocking(system, || Ok(read_batch(rest))).await?;
        }
        self.batch.next().transpose()
    }
}

fn read_batch(mut entries: ReadDir) -> (vec::IntoIter<FsResult<DirectoryEntry>>, Option<ReadDir>) {
    let batch: Vec<_> = entries.by_ref().take(BATCH_SIZE).map(describe).collect();
    let rest = (batch.len() == BATCH_SIZE).then_some(entries);
    (batch.into_iter(), rest)
}

fn describe(entry: io::Result<DirEntry>) -> FsResult<DirectoryEntry> {
    let entry = entry?;
    let kind = match entry.file_type()? {
        // Some filesystems leave the type out of their listings.
        unknown if unknown == FileType::unknown() => entry.metadata()?.file_type(),
        known => known,
    };
    let kinds = [
        (kind.is_file(), DescriptorType::RegularFile),
        (kind.is_dir(), DescriptorType::Directory),
        (kind.is_symlink(), DescriptorType::SymbolicLink),
        (kind.is_block_device(), DescriptorType::BlockDevice),
        (kind.is_char_device(), DescriptorType::CharacterDevice),
    ];
    let found = kinds.into_iter().find(|(is_it, _)| *is_it);
    let name = entry.file_name().into_string();
    Ok(DirectoryEntry {
        type_: found.map_or(DescriptorType::Unknown, |(_, kind)| kind),
        name: name.map_err(|_| ErrorCode::IllegalByteSequence)?,
    })
}
