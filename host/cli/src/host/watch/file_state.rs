//! What a scan remembers of one file.

use std::fs::{File, Metadata};
use std::hash::{DefaultHasher, Hasher};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::host::sources::{FileId, id};

/// Larger files are not read, so every write to one counts as new contents.
const MAX_HASHED_BYTES: u64 = 64 << 20;

/// File metadata that differs after any write or replacement.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Stamp {
    id: FileId,
    len: u64,
    modified: (i64, i64),
    /// The ctime, which is the only timestamp that tools such as `cp -p` cannot set back.
    changed: (i64, i64),
}

impl Stamp {
    pub fn of(file: &Metadata) -> Self {
        Self {
            id: id(file),
            len: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
            changed: (file.ctime(), file.ctime_nsec()),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct FileState {
    stamp: Stamp,
    hash: Option<u64>,
}

impl FileState {
    /// Reads the file only if it has been written since `before`.
    pub fn read(path: &Path, file: &Metadata, before: Option<&Self>) -> Self {
        let stamp = Stamp::of(file);
        match before {
            Some(before) if before.stamp == stamp => *before,
            _ => Self {
                stamp,
                hash: hash(path, stamp.len),
            },
        }
    }

    pub fn has_contents_of(&self, other: &Self) -> bool {
        self == other || (self.hash.is_some() && self.hash == other.hash)
    }

    /// Whether the file has only grown since `before`, as a log does.
    pub fn is_appended_to(&self, before: &Self, path: &Path) -> bool {
        self.stamp.id == before.stamp.id
            && self.stamp.len > before.stamp.len
            && hash(path, before.stamp.len) == before.hash
    }
}

/// Hashes the first `len` bytes of a file.
fn hash(path: &Path, len: u64) -> Option<u64> {
    if len > MAX_HASHED_BYTES {
        return None;
    }
    let mut contents = Vec::new();
    let mut start = File::open(path).ok()?.take(len);
    start.read_to_end(&mut contents).ok()?;
    let mut hasher = DefaultHasher::new();
    hasher.write(&contents);
    Some(hasher.finish())
}
