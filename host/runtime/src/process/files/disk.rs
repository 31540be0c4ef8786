//! What one package holds of the machine's disk and file descriptors, for one user.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use bytesize::ByteSize;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};
use tokio::sync::OwnedMutexGuard;
use wasmtime_wasi::filesystem::{Descriptor, Dir};
use wasmtime_wasi::{FsPerms, OpenMode};

use super::measure::measure;
use crate::EventKind;
use crate::process::Process;

/// A package may hold one in this many of the host's file descriptors.
const SHARE_OF_DESCRIPTORS: u64 = 4;

/// The disks in use, by the device and inode of their folders, which they hold open.
#[derive(Default)]
pub(crate) struct Disks(Mutex<FxHashMap<(u64, u64), Weak<Disk>>>);

pub(super) struct Disk {
    path: PathBuf,
    /// All the package's processes share this one file descriptor.
    pub root: Dir,
    /// Held by whatever could make the folder larger, or hide a part of it from a measurement.
    ledger: Arc<tokio::sync::Mutex<Ledger>>,
    opened: Mutex<Vec<Opened>>,
    /// Each listing has a file descriptor of its own, and holds a clone of this.
    pub listings: Arc<()>,
}

/// Growth is charged as it happens. What was freed is found by measuring, when room seems short.
#[derive(Default)]
struct Ledger {
    /// Never less than the truth. None until the first measurement.
    used: Option<u64>,
    full: bool,
}

struct Opened {
    file: Weak<File>,
    in_data: bool,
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
            listings: Arc::default(),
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

    pub fn note_opened(&self, descriptor: &Descriptor, in_data: bool) {
        let file = Arc::downgrade(match descriptor {
            Descriptor::File(file) => &file.file,
            Descriptor::Dir(dir) => &dir.dir,
        });
        let mut opened = self.opened.lock();
        if opened.len() == opened.capacity() {
            opened.retain(Opened::is_open);
        }
        opened.push(Opened { file, in_data });
    }

    /// Keeps a package with many processes from taking the descriptors that everyone else needs.
    pub fn check_descriptors(&self, process: &Process) -> io::Result<()> {
        let of_host = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let share = usize::try_from(of_host / SHARE_OF_DESCRIPTORS).unwrap_or(usize::MAX);
        let for_files = share.saturating_sub(Arc::strong_count(&self.listings) - 1);
        let mut opened = self.opened.lock();
        if opened.len() >= for_files {
            opened.retain(Opened::is_open);
        }
        if opened.len() < for_files {
            return Ok(());
        }
        drop(opened);
        process.emit(|| EventKind::LimitReached {
            reason: format!(
                "its package has {share} files open, a quarter of what the host may; \
                 close some, or raise the host's `ulimit -n`"
            ),
        });
        Err(Errno::NOMEM.into())
    }

    fn measure(&self) -> io::Result<u64> {
        let opened = self.opened.lock();
        let in_data = opened.iter().filter(|it| it.in_data);
        let files: Vec<_> = in_data.filter_map(|it| it.file.upgrade()).collect();
        drop(opened);
        measure(&self.path, &files)
    }
}

impl Opened {
    fn is_open(&self) -> bool {
        self.file.strong_count() > 0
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
    pub async fn reserve(mut self, bytes: u64) -> io::Result<Self> {
        if self.charge(bytes) {
            return Ok(self);
        }
        self.blocking(move |mut turn| turn.take(bytes).map(|()| turn))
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
            let offset = offset.unwrap_or(size);
            if !bytes.is_empty() {
                let end = offset.saturating_add(bytes.len() as u64);
                turn.take(end.saturating_sub(size))?;
            }
            file.write_all_at(&bytes, offset)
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

    fn charge(&mut self, bytes: u64) -> bool {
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
        self.ledger.used = measured.as_ref().ok().copied();
        if self.charge(bytes) {
            return Ok(());
        }
        if !std::mem::replace(&mut self.ledger.full, true) {
            let limit = ByteSize(self.process.limits.data as u64);
            let reason = match measured {
                Ok(_) => format!("/data would pass {limit}; remove files, or raise `limits.data`"),
                Err(error) => format!("cannot measure /data against `limits.data`: {error}"),
            };
            self.process.emit(|| EventKind::LimitReached { reason });
        }
        Err(Errno::NOSPC.into())
    }
}
