//! Finds the files in a package's folder that its build may read.

use std::collections::{BTreeSet, VecDeque};
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The search is breadth-first, so a huge tree loses only its deepest files.
pub const MAX_ENTRIES: usize = 20_000;

/// A file's device and inode.
pub type FileId = (u64, u64);

pub fn id(file: &Metadata) -> FileId {
    (file.dev(), file.ino())
}

#[derive(Default)]
pub struct Sources {
    pub files: Vec<(PathBuf, Metadata)>,
    pub folders: Vec<PathBuf>,
    pub is_complete: bool,
}

impl Sources {
    /// Leaves out tools' folders. Follows symlinks, since packages often share their WIT through one.
    pub fn find(root: &Path, is_wanted: impl Fn(&Path, &Metadata) -> bool) -> Self {
        let mut sources = Self::default();
        let mut visited: BTreeSet<_> = fs::metadata(root).iter().map(id).collect();
        let mut folders = VecDeque::from([root.to_owned()]);
        let mut entries = 0;
        while let Some(folder) = folders.pop_front() {
            let listing = fs::read_dir(&folder).into_iter().flatten().flatten();
            // Sort, so that a folder with two names is always found by the same one.
            let paths: BTreeSet<_> = listing.map(|entry| entry.path()).collect();
            sources.folders.push(folder);
            for path in paths {
                entries += 1;
                if entries > MAX_ENTRIES {
                    return sources;
                }
                let Some(found) = fs::metadata(&path).ok().filter(|it| is_wanted(&path, it)) else {
                    continue;
                };
                if found.is_file() {
                    sources.files.push((path, found));
                } else if found.is_dir()
                    && !is_tool_folder(&path, root)
                    && visited.insert(id(&found))
                {
                    folders.push_back(path);
                }
            }
        }
        sources.is_complete = true;
        sources
    }
}

/// `target` counts only at the root or beside a `Cargo.toml`, since `src/target` may hold sources.
fn is_tool_folder(folder: &Path, root: &Path) -> bool {
    let is_named = match folder.file_name().and_then(|name| name.to_str()) {
        Some("node_modules" | "__pycache__") => true,
        Some("target") => {
            folder.parent() == Some(root) || folder.with_file_name("Cargo.toml").exists()
        }
        _ => false,
    };
    is_named || folder.join("CACHEDIR.TAG").exists()
}
