//! Which of a package's files are watched, and what state they are in.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs::{self, Metadata};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use bindery::Package;

use crate::options::HostOptions;

/// Folders of tools' own files. Hidden ones and those with a `CACHEDIR.TAG` are skipped too.
const SKIPPED: [&str; 3] = ["target", "node_modules", "__pycache__"];
/// Files nearest the manifest come first, so a huge tree only loses its far ends.
const MOST_ENTRIES: usize = 20_000;

/// A file's device and inode.
type FileId = (u64, u64);
/// Enough to tell that a file was written or replaced: its id, size and time.
type Stamp = (FileId, u64, i64, i64);

#[derive(Default)]
pub(super) struct Scan {
    files: BTreeMap<PathBuf, Stamp>,
    pub folders: BTreeSet<PathBuf>,
}

impl Scan {
    pub fn changes_since(&self, old: &Self) -> BTreeSet<PathBuf> {
        let paths = self.files.keys().chain(old.files.keys());
        paths
            .filter(|path| self.files.get(*path) != old.files.get(*path))
            .cloned()
            .collect()
    }

    fn add_file(&mut self, path: PathBuf, file: &Metadata) {
        self.files.insert(
            path,
            (id(file), file.len(), file.mtime(), file.mtime_nsec()),
        );
    }
}

pub(super) struct Scanner {
    path: PathBuf,
    root: PathBuf,
    /// Whether the package is built from its sources, or only loaded.
    build: bool,
    /// What this program writes, which may lie among the sources.
    own_files: Vec<FileId>,
}

impl Scanner {
    pub fn new(path: &Path, options: &HostOptions) -> anyhow::Result<Self> {
        Package::open(path)?;
        let path = std::path::absolute(path)?;
        let written = [Some(options.target.state.dir()?), options.trace_out.clone()];
        let written = written.into_iter().flatten().map(fs::metadata);
        let outputs = [
            metadata_of(std::io::stdout().as_fd()),
            metadata_of(std::io::stderr().as_fd()),
        ];
        Ok(Self {
            root: Package::open(&path)?.root().to_owned(),
            path,
            build: options.build,
            own_files: written.chain(outputs).flatten().map(|it| id(&it)).collect(),
        })
    }

    pub fn scan(&self) -> Scan {
        let mut scan = Scan::default();
        // The folder itself may be replaced, which shows only in its parent.
        scan.folders
            .extend(self.root.ancestors().take(2).map(Path::to_owned));
        let package = Package::open(&self.path).ok();
        let components = package.iter().flat_map(Package::component_paths);
        if self.build
            && package
                .as_ref()
                .is_none_or(|it| it.build_command().is_some())
        {
            self.add_sources(&mut scan);
            for path in components {
                scan.files.remove(&path);
            }
            return scan;
        }
        for path in components.chain([self.root.join("bindery.toml")]) {
            let folders = path
                .ancestors()
                .skip(1)
                .take_while(|it| it.starts_with(&self.root));
            scan.folders.extend(folders.map(Path::to_owned));
            if let Ok(file) = fs::metadata(&path) {
                scan.add_file(path, &file);
            }
        }
        scan
    }

    /// Links are followed, since packages often share their WIT through one.
    fn add_sources(&self, scan: &mut Scan) {
        let mut visited: BTreeSet<_> = fs::metadata(&self.root).iter().map(id).collect();
        let mut folders = VecDeque::from([self.root.clone()]);
        let mut room = MOST_ENTRIES;
        while let Some(folder) = folders.pop_front() {
            for entry in fs::read_dir(&folder)
                .into_iter()
                .flatten()
                .flatten()
                .take(room)
            {
                room -= 1;
                let path = entry.path();
                let Ok(found) = fs::metadata(&path) else {
                    continue;
                };
                if is_skipped(&path) || self.own_files.contains(&id(&found)) {
                    continue;
                }
                if !found.is_dir() {
                    scan.add_file(path, &found);
                } else if visited.insert(id(&found)) {
                    folders.push_back(path);
                }
            }
            scan.folders.insert(folder);
        }
    }
}

fn is_skipped(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_editors = name.starts_with('#') || name.ends_with('~');
    name.starts_with('.')
        || is_editors
        || SKIPPED.contains(&&*name)
        || path.join("CACHEDIR.TAG").exists()
}

fn id(file: &Metadata) -> FileId {
    (file.dev(), file.ino())
}

fn metadata_of(output: BorrowedFd) -> std::io::Result<Metadata> {
    fs::File::from(output.try_clone_to_owned()?).metadata()
}
