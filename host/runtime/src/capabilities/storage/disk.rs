//! One package's files for one user, and the accounting of `limits.data`.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::{Arc, Once, Weak};

use bytesize::ByteSize;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use rustix::io::{Errno, ReadWriteFlags, pwritev2};
use tokio::sync::OwnedMutexGuard;
use wasmtime_wasi::filesystem::Dir;
use wasmtime_wasi::{FsPerms, OpenMode};

use super::measure::{PER_ENTRY, Usage, measure};
use super::scratch::{self, Scratch};
use crate::kernel::process::Process;
use crate::kernel::system::System;
use crate::model::EventKind;

/// The disks in use, keyed by device and inode. Each holds its folder open, so no key is reused.
#[derive(Default)]
pub(crate) struct Disks(Mutex<FxHashMap<(u64, u64), Weak<Disk>>>);

pub(crate) struct Disk {
    /// The path of `/data`. The other folders lie beside it.
    path: PathBuf,
    /// `/data`. All the package's processes share this one file descriptor.
    pub root: Dir,
    /// Locked by any operation that could enlarge the folder, or hide a file from a measurement.
    quota: Arc<tokio::sync::Mutex<Quota>>,
    /// The files opened in it. A removed file still takes space until it is closed.
    opened: Mutex<Vec<Weak<File>>>,
    abandoned_scratch_removed: Once,
}

/// Growth is charged at once. Freed space is found only by measuring, when a charge does not fit.
#[derive(Default)]
struct Quota {
    /// An upper bound on the bytes in use. `None` until the first measurement.
    used: Option<u64>,
    full: bool,
    /// The size of the key-value store, once this host has written to it. Its files would count
    /// SQLite's log too, and do not shrink as soon as keys are deleted.
    database: Option<u64>,
}

impl Disks {
    /// The disk of the process's package and user.
    pub fn open(&self, process: &Process) -> io::Result<Arc<Disk>> {
        let (state, simulated) = (process.system.state_folder(), process.system.is_simulated());
        let path = state.data_dir(&process.package_name, process.identity.user)?;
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
            quota: Arc::default(),
            opened: Mutex::default(),
            abandoned_scratch_removed: Once::new(),
        });
        disks.retain(|_, disk| disk.strong_count() > 0);
        disks.insert(key, Arc::downgrade(&disk));
        Ok(disk)
    }
}

impl Disk {
    pub async fn lock(self: &Arc<Self>, process: &Arc<Process>) -> DiskGuard {
        DiskGuard {
            quota: self.quota.clone().lock_owned().await,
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

    pub fn database_folder(&self) -> PathBuf {
        self.path.with_extension("keyvalue")
    }

    /// Makes a folder for one process to see as `/tmp`. It blocks.
    pub fn new_scratch(&self, system: &System) -> io::Result<Scratch> {
        Scratch::create(&self.swept_scratch_parent(), system)
    }

    /// The folder that holds each `/tmp`, without those that killed hosts have left.
    fn swept_scratch_parent(&self) -> PathBuf {
        let parent = self.path.with_extension("tmp");
        (self.abandoned_scratch_removed).call_once(|| scratch::remove_abandoned(&parent));
        parent
    }
}

/// A lock that lets one process change the disk.
pub(crate) struct DiskGuard {
    quota: OwnedMutexGuard<Quota>,
    disk: Arc<Disk>,
    process: Arc<Process>,
}

impl DiskGuard {
    /// Charges for what the caller is about to add, if it fits.
    pub async fn reserve(self, bytes: u64) -> io::Result<Self> {
        self.blocking(move |mut guard| guard.charge_or_measure(bytes).map(|()| guard))
            .await
    }

    /// A rename adds no name, but may enlarge the folder that takes it, and folders do not shrink.
    /// So it is refused only if the folders alone, without their files, have passed the limit.
    pub async fn reserve_for_rename(mut self) -> io::Result<Self> {
        if self.charge(PER_ENTRY) {
            return Ok(self);
        }
        self.blocking(|mut guard| match guard.measure() {
            Ok(usage) if usage.folders <= guard.process.limits.data as u64 => {
                guard.quota.used = Some(usage.total.saturating_add(PER_ENTRY));
                Ok(guard)
            }
            measured => Err(guard.refuse(measured.err())),
        })
        .await
    }

    /// Writes at `offset`, or appends if there is none.
    pub async fn write(
        self,
        file: Arc<File>,
        bytes: bytes::Bytes,
        offset: Option<u64>,
    ) -> io::Result<()> {
        self.blocking(move |mut guard| {
            let size = file.metadata()?.len();
            if !bytes.is_empty() {
                let end = offset.unwrap_or(size).saturating_add(bytes.len() as u64);
                guard.charge_or_measure(end.saturating_sub(size))?;
            }
            match offset {
                Some(offset) => file.write_all_at(&bytes, offset),
                None => append(&file, &bytes),
            }
        })
        .await
    }

    pub async fn resize(self, file: Arc<File>, size: u64) -> io::Result<()> {
        self.blocking(move |mut guard| {
            guard.charge_or_measure(size.saturating_sub(file.metadata()?.len()))?;
            file.set_len(size)
        })
        .await
    }

    /// The guard moves into `work`, so the lock is held to the end even if the process is killed.
    async fn blocking<T: Send + 'static>(
        self,
        work: impl FnOnce(Self) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let system = self.process.system.clone();
        super::blocking(&system, move || work(self)).await
    }

    /// Charges for `bytes` if they are known to fit, without measuring.
    pub fn charge(&mut self, bytes: u64) -> bool {
        let total = self.quota.used.map(|used| used.saturating_add(bytes));
        let fits = total.is_some_and(|total| total <= self.process.limits.data as u64);
        if fits {
            (self.quota.used, self.quota.full) = (total, false);
        }
        fits
    }

    /// Charges for the key-value store's change of size, unless it grows past the limit. It blocks.
    pub fn charge_database(&mut self, before: u64, after: u64, may_refuse: bool) -> io::Result<()> {
        // At the first write, or after one by another host, what was measured no longer holds.
        if self.quota.database.replace(before) != Some(before) {
            self.quota.used = None;
        }
        let growth = after.saturating_sub(before);
        if may_refuse {
            self.charge_or_measure(growth)?;
        } else {
            self.quota.used = self.quota.used.map(|used| used.saturating_add(growth));
        }
        self.quota.database = Some(after);
        Ok(())
    }

    fn measure(&self) -> io::Result<Usage> {
        let opened = self.disk.opened.lock();
        let files: Vec<_> = opened.iter().filter_map(Weak::upgrade).collect();
        drop(opened);
        let mut others = vec![self.disk.swept_scratch_parent()];
        others.extend((self.quota.database.is_none()).then(|| self.disk.database_folder()));
        let mut usage = measure(&self.disk.path, others, &files)?;
        usage.total = usage.total.saturating_add(self.quota.database.unwrap_or(0));
        Ok(usage)
    }

    fn charge_or_measure(&mut self, bytes: u64) -> io::Result<()> {
        if bytes == 0 || self.charge(bytes) {
            return Ok(());
        }
        let measured = self.measure();
        self.quota.used = measured.as_ref().ok().map(|usage| usage.total);
        if self.charge(bytes) {
            return Ok(());
        }
        Err(self.refuse(measured.err()))
    }

    /// Returns "no space", and reports the limit once each time that the folder fills.
    pub fn refuse(&mut self, failure_to_measure: Option<io::Error>) -> io::Error {
        if !std::mem::replace(&mut self.quota.full, true) {
            let limit = ByteSize(self.process.limits.data as u64);
            let reason = match failure_to_measure {
                None => format!(
                    "/data would pass {limit}; remove files, or raise `limits.data`, which \
                     counts /tmp and the key-value store too"
                ),
                Some(error) => format!("cannot measure /data against `limits.data`: {error}"),
            };
            self.process.emit(|| EventKind::LimitReached { reason });
        }
        Errno::NOSPC.into()
    }
}

/// Lets the OS find the end of the file as it writes, since another host may be appending too.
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
