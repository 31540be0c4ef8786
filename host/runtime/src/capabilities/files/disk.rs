//! One package's `/data` for one user, and the accounting of `limits.data`.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use bytesize::ByteSize;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use rustix::io::{Errno, ReadWriteFlags, pwritev2};
use tokio::sync::OwnedMutexGuard;
use wasmtime_wasi::filesystem::Dir;
use wasmtime_wasi::{FsPerms, OpenMode};

use super::measure::{ENTRY, Usage, measure};
use crate::kernel::process::Process;
use crate::model::EventKind;

/// The disks in use, by the device and inode of their folders, which they hold open.
#[derive(Default)]
pub(super) struct Disks(Mutex<FxHashMap<(u64, u64), Weak<Disk>>>);

pub(super) struct Disk {
    path: PathBuf,
    /// All the package's processes share this one file descriptor.
    pub root: Dir,
    /// Held by whatever could make the folder larger, or hide a part of it from a measurement.
    ledger: Arc<tokio::sync::Mutex<Ledger>>,
    /// The files opened in it. One that has been removed takes room until it is closed.
    opened: Mutex<Vec<Weak<File>>>,
}

/// Growth is charged as it happens. What was freed is found by measuring, when room seems short.
#[derive(Default)]
struct Ledger {
    /// Never less than the truth. None until the first measurement.
    used: Option<u64>,
    full: bool,
}

impl Disks {
    pub(super) fn open(&self, path: PathBuf, simulated: bool) -> io::Result<Arc<Disk>> {
        let folder = File::open(&path)?;
        let metadata = folder.metadata()?;
        let key = (metadata.dev(), metadata.ino());
        let mut disks = self.0.lock();
        if let Some(disk) = disks.get(&key).and_then(Weak::upgrade) {
            return Ok(disk);
        }
        let disk = Arc::new(Disk {
            path,
            root: Dir::new(folder, FsPerms::ReadWrite, OpenMode::all(), simulated),
            ledger: Arc::default(),
            opened: Mutex::default(),
        });
        disks.retain(|_, disk| disk.strong_count() > 0);
        disks.insert(key, Arc::downgrade(&disk));
        Ok(disk)
    }
}

impl Disk {
    pub async fn turn(self: &Arc<Self>, process: &Arc<Process>) -> Turn {
        Turn {
            ledger: self.ledger.clone().lock_owned().await,
            disk: self.clone(),
            process: process.clone(),
        }
    }

    pub fn note_opened(&self, file: &Arc<File>) {
        let mut opened = self.opened.lock();
        if opened.len() == opened.capacity() {
            opened.retain(|file| file.strong_count() > 0);
        }
        opened.push(Arc::downgrade(file));
    }

    fn measure(&self) -> io::Result<Usage> {
        let opened = self.opened.lock();
        let files: Vec<_> = opened.iter().filter_map(Weak::upgrade).collect();
        drop(opened);
        measure(&self.path, &files)
    }
}

/// One process's turn to change `/data`.
pub(super) struct Turn {
    ledger: OwnedMutexGuard<Ledger>,
    disk: Arc<Disk>,
    process: Arc<Process>,
}

impl Turn {
    /// Charges for what the caller is about to add, if it fits.
    pub async fn reserve(self, bytes: u64) -> io::Result<Self> {
        self.blocking(move |mut turn| turn.take(bytes).map(|()| turn))
            .await
    }

    /// A rename adds no name, but may enlarge the folder that takes it, and folders do not shrink.
    /// So it is refused only if the folders alone, without their files, have passed the limit.
    pub async fn reserve_for_rename(mut self) -> io::Result<Self> {
        if self.charge(ENTRY) {
            return Ok(self);
        }
        self.blocking(|mut turn| match turn.disk.measure() {
            Ok(usage) if usage.folders <= turn.process.limits.data as u64 => {
                turn.ledger.used = Some(usage.total.saturating_add(ENTRY));
                Ok(turn)
            }
            measured => Err(turn.refuse(measured.err())),
        })
        .await
    }

    /// With no offset, it appends.
    pub async fn write(
        self,
        file: Arc<File>,
        bytes: bytes::Bytes,
        offset: Option<u64>,
    ) -> io::Result<()> {
        self.blocking(move |mut turn| {
            let size = file.metadata()?.len();
            if !bytes.is_empty() {
                let end = offset.unwrap_or(size).saturating_add(bytes.len() as u64);
                turn.take(end.saturating_sub(size))?;
            }
            match offset {
                Some(offset) => file.write_all_at(&bytes, offset),
                None => append(&file, &bytes),
            }
        })
        .await
    }

    pub async fn resize(self, file: Arc<File>, size: u64) -> io::Result<()> {
        self.blocking(move |mut turn| {
            turn.take(size.saturating_sub(file.metadata()?.len()))?;
            file.set_len(size)
        })
        .await
    }

    /// The turn goes along, so it lasts as long as the work even if the process is killed.
    async fn blocking<T: Send + 'static>(
        self,
        work: impl FnOnce(Self) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let system = self.process.system.clone();
        super::blocking(&system, move || work(self)).await
    }

    /// Charges for `bytes` if they are known to fit, without measuring.
    pub fn charge(&mut self, bytes: u64) -> bool {
        let total = self.ledger.used.map(|used| used.saturating_add(bytes));
        let fits = total.is_some_and(|total| total <= self.process.limits.data as u64);
        if fits {
            *self.ledger = Ledger {
                used: total,
                full: false,
            };
        }
        fits
    }

    fn take(&mut self, bytes: u64) -> io::Result<()> {
        if bytes == 0 || self.charge(bytes) {
            return Ok(());
        }
        let measured = self.disk.measure();
        self.ledger.used = measured.as_ref().ok().map(|usage| usage.total);
        if self.charge(bytes) {
            return Ok(());
        }
        Err(self.refuse(measured.err()))
    }

    /// Reports the limit, once each time that the folder fills.
    fn refuse(&mut self, failure_to_measure: Option<io::Error>) -> io::Error {
        if !std::mem::replace(&mut self.ledger.full, true) {
            let limit = ByteSize(self.process.limits.data as u64);
            let reason = match failure_to_measure {
                None => format!("/data would pass {limit}; remove files, or raise `limits.data`"),
                Some(error) => format!("cannot measure /data against `limits.data`: {error}"),
            };
            self.process.emit(|| EventKind::LimitReached { reason });
        }
        Errno::NOSPC.into()
    }
}

/// The kernel finds the end of the file as it writes, since another host may be appending too.
fn append(file: &File, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match pwritev2(file, &[IoSlice::new(bytes)], 0, ReadWriteFlags::APPEND) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
