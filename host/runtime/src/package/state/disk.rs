//! The single steps by which the state folder changes. Tests stop between any two of them.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

pub(super) const PRIVATE: u32 = 0o700;

/// Begins the name of a file that [`replace`] has not yet put in place.
pub(super) const PARTIAL_PREFIX: &str = ".partial-";

/// Marks a point at which the host may be killed.
fn step_done<T>(result: io::Result<T>) -> io::Result<T> {
    #[cfg(test)]
    super::tests::after_step();
    result
}

/// Makes `dir` and any missing parents. Each new name is synced, or a power cut could lose the
/// folder together with files that had themselves been synced.
pub(crate) fn make_dirs(dir: &Path) -> io::Result<()> {
    let dir = std::path::absolute(dir)?;
    let missing = dir.ancestors().take_while(|it| !it.exists()).count();
    step_done(DirBuilder::new().recursive(true).mode(PRIVATE).create(&dir))?;
    dir.ancestors()
        .skip(1)
        .take(missing)
        .try_for_each(|parent| {
            match sync_dir(parent) {
                // The folder above the state folder may be one that this user can write but not read.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
                synced => synced,
            }
        })
}

pub(crate) fn make_unique_dir(parent: &Path, prefix: &str) -> io::Result<PathBuf> {
    make_dirs(parent)?;
    let mut builder = tempfile::Builder::new();
    builder
        .prefix(prefix)
        .permissions(Permissions::from_mode(PRIVATE));
    step_done(builder.tempdir_in(parent).map(tempfile::TempDir::keep))
}

/// Puts a whole file at `dir/name` in one step, in place of any that is there.
/// The change outlasts a power cut once `dir` is synced.
pub(super) fn replace(dir: &Path, name: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = step_done(
        tempfile::Builder::new()
            .prefix(PARTIAL_PREFIX)
            .tempfile_in(dir),
    )?;
    step_done(file.write_all(bytes))?;
    file.as_file().sync_all()?;
    step_done(
        file.persist(dir.join(name))
            .map(drop)
            .map_err(io::Error::from),
    )
}

pub(super) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    step_done(fs::rename(from, to))
}

pub(super) fn remove_file(path: &Path) -> io::Result<()> {
    step_done(fs::remove_file(path))
}

pub(super) fn sync_dir(dir: &Path) -> io::Result<()> {
    #[cfg(test)]
    super::tests::note_sync(dir);
    File::open(dir)?.sync_all()
}

/// The paths in `dir`, sorted. An absent folder holds none.
pub(super) fn list(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = match fs::read_dir(dir) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        entries => entries?
            .map(|entry| Ok(entry?.path()))
            .collect::<io::Result<_>>()?,
    };
    paths.sort();
    Ok(paths)
}

/// Removes `root`, if it exists, and all below it, following no link.
///
/// A guest can nest folders without end, which would run `remove_dir_all` out of stack or of file
/// descriptors. So each folder is first moved up to lie directly in `root`.
pub(crate) fn remove_tree(root: &Path) -> io::Result<()> {
    match fs::symlink_metadata(root) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Ok(metadata) if !metadata.is_dir() => return remove_file(root),
        other => other?,
    };
    let flat = make_unique_dir(root, PARTIAL_PREFIX)?;
    let numbered = |number: u64| flat.join(number.to_string());
    let mut moved = 0;
    let mut empty_out = |dir: &Path| {
        for entry in fs::read_dir(dir)? {
            let entry = entry?;
            if !entry.file_type()?.is_dir() {
                remove_file(&entry.path())?;
            } else if entry.path() != flat {
                rename(&entry.path(), &numbered(moved))?;
                moved += 1;
            }
        }
        io::Result::Ok(())
    };
    empty_out(root)?;
    for dir in (0..).map(numbered).take_while(|dir| dir.exists()) {
        empty_out(&dir)?;
        step_done(fs::remove_dir(dir))?;
    }
    step_done(fs::remove_dir(&flat))?;
    step_done(fs::remove_dir(root))
}
