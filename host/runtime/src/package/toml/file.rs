//! Reading a whole file that may be huge, endless, or no file at all.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt as _;
use std::path::Path;

use bytesize::ByteSize;
use cap_std::fs::{Dir, OpenOptionsExt as _};
use rustix::fs::OFlags;

use crate::model::Problem;

/// Opening a FIFO would otherwise wait for a writer.
const NEVER_WAIT: i32 = OFlags::NONBLOCK.union(OFlags::NOCTTY).bits() as i32;

/// Displays as the end of a sentence whose subject is the file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("does not exist")]
    Missing,
    #[error("is reached through a symbolic link that leaves the package")]
    Escapes,
    #[error("is a folder, not a file")]
    Folder,
    #[error("is a pipe, socket or device, not a regular file")]
    Special,
    #[error("is larger than the limit of {:.0}", ByteSize(*.0))]
    TooLarge(u64),
    #[error("cannot be read: {0}")]
    Io(io::Error),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match (error.kind(), error.raw_os_error()) {
            (ErrorKind::NotFound | ErrorKind::NotADirectory, _) => Self::Missing,
            // This is how cap-std, rather than the system, refuses a path.
            (ErrorKind::PermissionDenied, None) => Self::Escapes,
            _ => Self::Io(error),
        }
    }
}

impl ReadError {
    pub(crate) fn help(&self) -> &'static str {
        match self {
            Self::Missing | Self::Folder | Self::TooLarge(_) => "check the path",
            Self::Escapes => {
                "copy the file into the package's folder, or link to it by a relative path that stays inside"
            }
            Self::Special => "save the contents to a regular file",
            Self::Io(_) => "check the path and its permissions",
        }
    }

    pub(crate) fn problem(&self, path: &Path) -> Problem {
        Problem::in_file(path, format!("this path {self}")).with_help(self.help())
    }
}

pub(crate) fn read(path: &Path, limit: u64) -> Result<Vec<u8>, ReadError> {
    let metadata = fs::metadata(path)?;
    require_file(metadata.is_file(), metadata.is_dir())?;
    read_open(
        File::options()
            .read(true)
            .custom_flags(NEVER_WAIT)
            .open(path)?,
        limit,
    )
}

/// Like [`read`], for a path that must stay inside `dir`.
pub(crate) fn read_in(dir: &Dir, path: &Path, limit: u64) -> Result<Vec<u8>, ReadError> {
    let metadata = dir.metadata(path)?;
    require_file(metadata.is_file(), metadata.is_dir())?;
    let mut options = cap_std::fs::OpenOptions::new();
    read_open(
        dir.open_with(path, options.read(true).custom_flags(NEVER_WAIT))?
            .into_std(),
        limit,
    )
}

/// Call this before opening, which can affect a device, and after, in case the file was swapped.
fn require_file(is_file: bool, is_folder: bool) -> Result<(), ReadError> {
    match (is_file, is_folder) {
        (true, _) => Ok(()),
        (_, true) => Err(ReadError::Folder),
        _ => Err(ReadError::Special),
    }
}

fn read_open(file: File, limit: u64) -> Result<Vec<u8>, ReadError> {
    let metadata = file.metadata()?;
    require_file(metadata.is_file(), metadata.is_dir())?;
    if metadata.len() > limit {
        return Err(ReadError::TooLarge(limit));
    }
    // The file may still be growing.
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    if file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(ReadError::TooLarge(limit));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use crate::package::toml::read_text;
    use crate::package::toml::testing::{assert_refused, make_fifo};

    #[test]
    fn only_a_regular_file_within_the_limit_is_read() {
        let dir = tempfile::tempdir().unwrap();
        let path = |name| dir.path().join(name);
        make_fifo(&path("fifo"));
        std::fs::write(path("full"), "\n".repeat(1 << 20)).unwrap();
        std::fs::write(path("over"), "\n".repeat((1 << 20) + 1)).unwrap();
        assert_eq!(read_text(path("full")).unwrap().len(), 1 << 20);
        for (name, expected) in [
            ("fifo", "not a regular file"),
            ("over", "is larger than the limit of 1 MiB"),
            ("absent", "does not exist"),
            (".", "is a folder"),
        ] {
            assert_refused(read_text(path(name)), expected);
        }
    }
}
