//! The folder of files that a package ships.

use std::io;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use cap_std::fs::{Dir, MetadataExt};

use super::Package;
use crate::model::{Problem, quoted};
use crate::package::toml::file::ReadError;

const MAX_ENTRIES: usize = 100_000;
const MAX_DEPTH: usize = 64;
const MAX_BYTES: u64 = 4 << 30;

/// What a path in the folder is.
pub enum Asset {
    /// A folder.
    Folder,
    /// An ordinary file.
    File,
    /// A symbolic link that stays in the folder, and its target.
    Link(PathBuf),
}

impl Package {
    /// The folder that guests see as `/assets`, joined to [`root`](Self::root).
    pub fn assets_path(&self) -> Option<PathBuf> {
        Some(self.root.join(&self.manifest.assets.as_ref()?.value))
    }

    /// None if the package has no assets.
    pub(crate) fn open_assets(&self) -> Option<io::Result<Dir>> {
        Some(self.dir.open_dir(&self.manifest.assets.as_ref()?.value))
    }

    /// Everything in the folder, by its path from the package's root. A folder comes before what it
    /// holds.
    #[doc(hidden)]
    pub fn list_assets(&self) -> Result<Vec<(PathBuf, Asset)>, Problem> {
        let (Some(named), Some(opened)) = (&self.manifest.assets, self.open_assets()) else {
            return Ok(Vec::new());
        };
        let in_package = |path: &Path| PathBuf::from_iter(named.value.join(path).components());
        let refuse = |(path, cause, help): Refusal| {
            let name = quoted(&in_package(&path).to_string_lossy());
            let message = format!("{name} {cause}");
            (self.source.problem(named.span.clone(), message)).with_help(help)
        };
        let folder = opened.map_err(|error| refuse(unusable_root(error)))?;
        let identity = |dir: &Dir| dir.dir_metadata().ok().map(|it| (it.dev(), it.ino()));
        if identity(&folder) == identity(&self.dir) {
            let (cause, help) = (
                "is a link to the whole package",
                "put the files in a folder of their own",
            );
            return Err(refuse((PathBuf::new(), cause.into(), help)));
        }
        let found = walk(&folder).map_err(refuse)?.into_iter();
        Ok(found.map(|(path, it)| (in_package(&path), it)).collect())
    }

    /// Copies the assets to the same path under `root`. `finish` is given each new file.
    #[doc(hidden)]
    pub fn copy_assets(
        &self,
        root: &Path,
        finish: impl Fn(&std::fs::File) -> io::Result<()>,
    ) -> io::Result<Vec<PathBuf>> {
        let (mut folders, mut budget) = (Vec::new(), MAX_BYTES + 1);
        for (path, asset) in self.list_assets().map_err(io::Error::other)? {
            let copy = root.join(&path);
            match asset {
                Asset::Folder => {
                    std::fs::create_dir_all(&copy)?;
                    folders.push(copy);
                }
                Asset::Link(target) => std::os::unix::fs::symlink(target, copy)?,
                Asset::File => {
                    // The file may still be growing.
                    let mut original = io::Read::take(self.dir.open(&path)?, budget);
                    let mut copy = std::fs::File::create_new(copy)?;
                    budget -= io::copy(&mut original, &mut copy)?;
                    if budget == 0 {
                        return Err(io::ErrorKind::FileTooLarge.into());
                    }
                    finish(&copy)?;
                }
            }
        }
        Ok(folders)
    }
}

/// A path in the folder, the end of a sentence about it, and help.
type Refusal = (PathBuf, String, &'static str);

fn unusable_root(error: io::Error) -> Refusal {
    let help = "make it a folder inside the package, or remove `assets`";
    let cause = match error.kind() {
        io::ErrorKind::NotADirectory => "is not a folder".into(),
        _ => ReadError::from(error).to_string(),
    };
    (PathBuf::new(), cause, help)
}

/// Refuses what a guest could not read, or could wait on for ever.
fn walk(root: &Dir) -> Result<Vec<(PathBuf, Asset)>, Refusal> {
    let failed = |path: &Path, error: ReadError| (path.into(), error.to_string(), error.help());
    let (mut found, mut bytes) = (vec![(PathBuf::new(), Asset::Folder)], 0u64);
    let mut folders = vec![PathBuf::new()];
    while let Some(folder) = folders.pop() {
        let unreadable = |error| failed(&folder, ReadError::Io(error));
        for entry in (root.read_dir(Path::new(".").join(&folder))).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let (path, metadata) = (folder.join(entry.file_name()), entry.metadata());
            let metadata = metadata.map_err(unreadable)?;
            let asset = if metadata.is_dir() {
                folders.push(path.clone());
                Asset::Folder
            } else if metadata.is_file() {
                bytes = bytes.saturating_add(metadata.len());
                Asset::File
            } else if !metadata.is_symlink() {
                return Err(failed(&path, ReadError::Special));
            } else if let (Ok(_), Ok(target)) = (root.metadata(&path), root.read_link(&path)) {
                Asset::Link(target)
            } else {
                let cause = "is a symbolic link to nothing inside the assets";
                return Err((path, cause.into(), "put a copy of its target in its place"));
            };
            let is_deep = path.components().count() > MAX_DEPTH;
            if is_deep || found.len() > MAX_ENTRIES || bytes > MAX_BYTES {
                let cause = format!(
                    "passes a limit of {MAX_ENTRIES} files, {:.0}, or {MAX_DEPTH} levels",
                    ByteSize(MAX_BYTES)
                );
                let help = "ship less, and have the operator grant the rest as a folder";
                return Err((PathBuf::new(), cause, help));
            }
            found.push((path, asset));
        }
    }
    Ok(found)
}
