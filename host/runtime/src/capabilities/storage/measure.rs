//! How much of `limits.data` a folder takes.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

/// What each name costs besides its contents, so that empty files are not free.
pub(crate) const PER_ENTRY: u64 = 4096;

pub(super) struct Usage {
    pub total: u64,
    /// The part of the total that is the folders' own lengths.
    pub folders: u64,
}

/// Counts lengths, not blocks, so that a sparse file cannot be filled in later without charge.
///
/// Entries may be removed during the walk, but none may be added or moved. `open` may include
/// removed files, which take space until they are closed. `others` are folders that count with
/// `root`, if they exist.
pub(super) fn measure(root: &Path, others: Vec<PathBuf>, open: &[Arc<File>]) -> io::Result<Usage> {
    let mut seen = FxHashSet::default();
    let mut total = fs::metadata(root)?.len().saturating_sub(PER_ENTRY);
    let mut of_folders = total;
    let mut count = |entry: &Metadata| {
        let contents = match seen.insert(entry.ino()) {
            false => 0,
            true if entry.is_dir() => entry.len().saturating_sub(PER_ENTRY),
            true => entry.len(),
        };
        total = total.saturating_add(PER_ENTRY).saturating_add(contents);
        if entry.is_dir() {
            of_folders = of_folders.saturating_add(contents);
        }
    };
    let mut folders = others;
    folders.push(root.to_owned());
    while let Some(folder) = folders.pop() {
        for entry in ignore_not_found(fs::read_dir(folder))?
            .into_iter()
            .flatten()
        {
            let entry = entry?;
            let Some(metadata) = ignore_not_found(entry.metadata())? else {
                continue;
            };
            count(&metadata);
            if metadata.is_dir() {
                folders.push(entry.path());
            }
        }
    }
    for file in open {
        let metadata = file.metadata()?;
        if metadata.nlink() == 0 {
            count(&metadata);
        }
    }
    Ok(Usage {
        total,
        folders: of_folders,
    })
}

fn ignore_not_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_is_counted_and_each_file_once_even_when_removed_but_open() {
        let root = tempfile::tempdir().unwrap();
        let at = |name| root.path().join(name);
        fs::create_dir(at("folder")).unwrap();
        fs::write(at("folder/file"), [0; 100]).unwrap();
        fs::hard_link(at("folder/file"), at("twin")).unwrap();
        std::os::unix::fs::symlink("folder", at("link")).unwrap();
        let named = 4 * PER_ENTRY + 100 + "folder".len() as u64;
        assert_eq!(measure(root.path(), vec![], &[]).unwrap().total, named);

        let open = [Arc::new(File::create(at("sparse")).unwrap())];
        open[0].set_len(1 << 20).unwrap();
        let with_sparse = named + PER_ENTRY + (1 << 20);
        assert_eq!(
            measure(root.path(), vec![], &open).unwrap().total,
            with_sparse
        );
        fs::remove_file(at("sparse")).unwrap();
        assert_eq!(
            measure(root.path(), vec![], &open).unwrap().total,
            with_sparse
        );
        assert_eq!(measure(root.path(), vec![], &[]).unwrap().total, named);
    }
}
