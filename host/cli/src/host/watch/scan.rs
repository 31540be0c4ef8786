//! Which of a package's files are watched, and what state they are in.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Metadata};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use bindery::Package;
use walkdir::{DirEntry, WalkDir};

use super::file_state::{FileState, Stamp};
use crate::host::sources::{FileId, MAX_ENTRIES, Sources, id};
use crate::options::HostOptions;
use crate::output::terminal;

const MANIFEST: &str = "bindery.toml";

#[derive(Default)]
pub(super) struct Scan {
    /// The files that a build reads. A package that is not built has none.
    pub sources: BTreeMap<PathBuf, FileState>,
    /// The files that a load reads.
    pub loaded: BTreeMap<PathBuf, Stamp>,
    pub folders: BTreeSet<PathBuf>,
}

impl Scan {
    /// The sources that were made, written or removed.
    pub fn sources_changed_since<'a>(&'a self, old: &'a Self) -> impl Iterator<Item = &'a PathBuf> {
        let added = (self.sources.keys()).filter(|path| !old.sources.contains_key(*path));
        let others = (old.sources.iter())
            .filter(|(path, before)| self.sources.get(*path) != Some(before))
            .map(|(path, _)| path);
        added.chain(others)
    }
}

/// What the manifest said when it could last be read.
struct Layout {
    root: PathBuf,
    components: Vec<PathBuf>,
    assets: Option<PathBuf>,
    has_build: bool,
}

impl Layout {
    fn of(package: &Package) -> Self {
        Self {
            root: package.root().to_owned(),
            components: package.component_paths().collect(),
            assets: package.assets_path(),
            has_build: package.build_command().is_some(),
        }
    }
}

pub(super) struct Scanner {
    /// As the user wrote it.
    given: PathBuf,
    absolute: PathBuf,
    layout: Layout,
    /// Whether packages are built from their sources, or only loaded.
    build: bool,
    /// What this program writes, which may lie among the sources.
    own_paths: Vec<PathBuf>,
    has_warned_of_size: bool,
}

impl Scanner {
    pub fn new(path: &Path, options: &HostOptions) -> anyhow::Result<Self> {
        // Open it here first, so that a problem is reported under the path as typed.
        Package::open(path)?;
        let absolute = std::path::absolute(path)?;
        let own_paths = [
            Some(options.target.state.dir()?),
            options.trace_out.clone(),
            std::env::var_os("BINDERY_CACHE").map(PathBuf::from),
        ];
        Ok(Self {
            given: path.to_owned(),
            layout: Layout::of(&Package::open(&absolute)?),
            absolute,
            build: options.build,
            own_paths: own_paths.into_iter().flatten().collect(),
            has_warned_of_size: false,
        })
    }

    /// Where the package is now. A relative path goes stale if the working folder is replaced.
    pub fn path(&self) -> &Path {
        let find = |path| fs::metadata(path).ok().map(|it| id(&it));
        if find(&self.given) == find(&self.absolute) {
            &self.given
        } else {
            &self.absolute
        }
    }

    pub fn is_built(&self) -> bool {
        self.build && self.layout.has_build
    }

    pub fn scan(&mut self, before: &Scan) -> Scan {
        if let Ok(package) = Package::open(&self.absolute) {
            self.layout = Layout::of(&package);
        }
        let Layout {
            root,
            components,
            assets,
            ..
        } = &self.layout;
        let mut scan = Scan::default();
        // The folder itself may be replaced, which shows only in its parent.
        let parents = [root.parent(), self.absolute.parent()];
        (scan.folders).extend(parents.into_iter().flatten().map(Path::to_owned));
        let assets = assets.iter().flat_map(WalkDir::new).take(MAX_ENTRIES);
        let assets: Vec<_> = assets.flatten().map(DirEntry::into_path).collect();
        for path in components
            .iter()
            .chain(&assets)
            .chain([&root.join(MANIFEST)])
        {
            let folders = path.ancestors().skip(1);
            let folders = folders.take_while(|it| it.starts_with(root));
            scan.folders.extend(folders.map(Path::to_owned));
            if let Ok(file) = fs::metadata(path) {
                scan.loaded.insert(path.clone(), Stamp::of(&file));
            }
        }
        if self.is_built() {
            let is_complete = self.add_sources(&mut scan, before);
            if !is_complete && !std::mem::replace(&mut self.has_warned_of_size, true) {
                terminal::warn(format_args!(
                    "{} has more than {MAX_ENTRIES} files and folders, and the deepest are not \
                     watched; put a file named CACHEDIR.TAG in each folder that holds no sources",
                    self.given.display()
                ));
            }
        }
        scan
    }

    /// Returns false if the tree is too large.
    fn add_sources(&self, scan: &mut Scan, before: &Scan) -> bool {
        let excluded = self.excluded();
        let found = Sources::find(&self.layout.root, |path, file| {
            !is_hidden_or_backup(path) && !excluded.contains(&id(file))
        });
        scan.folders.extend(found.folders);
        for (path, file) in found.files {
            let state = FileState::read(&path, &file, before.sources.get(&path));
            scan.sources.insert(path, state);
        }
        found.is_complete
    }

    /// The components and this program's own files, by whatever name they are reached.
    fn excluded(&self) -> BTreeSet<FileId> {
        let paths = self.own_paths.iter().chain(&self.layout.components);
        let streams = [
            metadata_of(std::io::stdout().as_fd()),
            metadata_of(std::io::stderr().as_fd()),
        ];
        let files = paths.map(fs::metadata).chain(streams);
        files.flatten().map(|it| id(&it)).collect()
    }
}

fn is_hidden_or_backup(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with(['.', '#']) || name.ends_with('~')
}

fn metadata_of(output: BorrowedFd) -> std::io::Result<Metadata> {
    fs::File::from(output.try_clone_to_owned()?).metadata()
}
