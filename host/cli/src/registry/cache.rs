//! What has been fetched, kept by digest. An entry is checked whenever it is read.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use bindery::HostBuilder;
use tempfile::{NamedTempFile, TempDir};

use super::digest::Digest;
use super::layout::MAX_MANIFEST_BYTES;

const MAX_BYTES: u64 = 2 << 30;
const SCRATCH_PREFIX: &str = "scratch-";
/// Time enough for a command to lock the scratch folder that it has just made.
const GRACE: Duration = Duration::from_secs(60);

pub struct Cache {
    dir: PathBuf,
    /// For this command's own files. It is removed at the end, or by a later command after a kill.
    scratch: TempDir,
    _lock: File,
}

impl Cache {
    /// Where the usual folder cannot be written, nothing is kept after this command.
    pub fn open() -> Result<Self> {
        let usual = HostBuilder::default_cache_dir().and_then(|dir| {
            let dir = dir.join("registry");
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&dir)
                .ok()?;
            Some((TempDir::with_prefix_in(SCRATCH_PREFIX, &dir).ok()?, dir))
        });
        let temporary = || TempDir::with_prefix("bindery-").map(|it| (it.path().to_owned(), it));
        let (dir, scratch) = match usual {
            Some((scratch, dir)) => (dir, scratch),
            None => temporary().context("cannot make a temporary folder; see TMPDIR")?,
        };
        let lock = File::open(&scratch)?;
        lock.lock()?;
        let cache = Self {
            dir,
            scratch,
            _lock: lock,
        };
        cache.trim();
        Ok(cache)
    }

    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    pub fn new_file(&self) -> io::Result<NamedTempFile> {
        NamedTempFile::new_in(self.scratch())
    }

    pub fn blob(&self, digest: &Digest) -> Option<File> {
        let mut file = self.open_entry(digest.hex())?;
        let is_whole = Digest::of_reader(&file).ok()? == *digest;
        (is_whole && file.rewind().is_ok()).then_some(file)
    }

    /// Failing to keep it costs only another download.
    pub fn keep_blob(&self, digest: &Digest, file: NamedTempFile) -> File {
        (file.persist(self.dir.join(digest.hex()))).unwrap_or_else(|it| it.file.into_file())
    }

    /// A small entry under any name. The caller must check what it holds.
    pub fn note(&self, name: &str) -> Option<Vec<u8>> {
        let (file, mut bytes) = (self.open_entry(&note_file(name))?, Vec::new());
        file.take(MAX_MANIFEST_BYTES).read_to_end(&mut bytes).ok()?;
        Some(bytes)
    }

    pub fn keep_note(&self, name: &str, bytes: &[u8]) {
        if let Ok(mut file) = self.new_file()
            && file.write_all(bytes).is_ok()
        {
            let _ = file.persist(self.dir.join(note_file(name)));
        }
    }

    fn open_entry(&self, file: &str) -> Option<File> {
        let file = File::open(self.dir.join(file)).ok()?;
        let _ = file.set_modified(SystemTime::now());
        Some(file)
    }

    /// Removes the scratch folders of killed commands, and the entries used longest ago.
    fn trim(&self) {
        let mut entries = Vec::new();
        for entry in fs::read_dir(&self.dir).into_iter().flatten().flatten() {
            let Ok(Ok((used, size))) =
                (entry.metadata()).map(|it| it.modified().map(|at| (at, it.len())))
            else {
                continue;
            };
            if !entry
                .file_name()
                .to_string_lossy()
                .starts_with(SCRATCH_PREFIX)
            {
                entries.push((used, size, entry.path()));
            } else if used.elapsed().is_ok_and(|it| it > GRACE)
                && File::open(entry.path()).is_ok_and(|it| it.try_lock().is_ok())
            {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        entries.sort();
        let mut total = 0;
        for (_, size, path) in entries.iter().rev() {
            total += size;
            if total > MAX_BYTES {
                let _ = fs::remove_file(path);
            }
        }
    }
}

fn note_file(name: &str) -> String {
    format!("note-{}", Digest::of(name.as_bytes()).hex())
}
