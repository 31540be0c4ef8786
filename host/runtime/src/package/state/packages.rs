//! Installed packages: copied in beside the old version, then switched to in one step.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::{StateFolder, disk};
use crate::model::Problem;
use crate::package::manifest::{MANIFEST_FILE, Package, names};

const AREA: &str = "packages";
/// The file that names a package's installed version.
const CURRENT: &str = "current";
const VERSION_PREFIX: &str = "v-";

/// A copy of a package in the state folder, removed when dropped unless it was committed.
#[derive(Debug)]
pub(crate) struct Staged {
    /// The package's folder, which holds its versions.
    package_dir: PathBuf,
    version: PathBuf,
    path: PathBuf,
    committed: bool,
}

impl StateFolder {
    /// Copies the manifest, as it was when `package` was opened, and the components and assets
    /// that it names.
    pub(crate) fn stage(&self, package: &Package) -> Result<Staged, Problem> {
        let failed = |error: io::Error| {
            Problem::in_file(
                &self.root,
                format!("cannot store {}: {error}", package.name()),
            )
            .with_help("check that the state folder can be written and its disk has room")
        };
        let package_dir = self.folder_of(AREA, package.name()).map_err(failed)?;
        let version = disk::make_unique_dir(&package_dir, VERSION_PREFIX).map_err(failed)?;
        let mut staged = Staged {
            package_dir,
            path: version.clone(),
            version,
            committed: false,
        };

        // Assets come first, since a component may lie among them.
        let assets = package.copy_assets(&staged.version, fs::File::sync_all);
        let mut folders = BTreeSet::new();
        for folder in assets.map_err(failed)? {
            let below_root = folder
                .ancestors()
                .take_while(|it| it.starts_with(&self.root));
            folders.extend(below_root.map(Path::to_owned));
        }
        let mut write = |name: &Path, bytes: &[u8]| {
            let file = staged.version.join(name);
            let parents = file.ancestors().skip(1);
            folders.extend(
                parents
                    .take_while(|dir| dir.starts_with(&self.root))
                    .map(Path::to_owned),
            );
            disk::make_dirs(file.parent().unwrap_or(&staged.version))?;
            disk::replace(&staged.version, name, bytes)
        };
        for component in package.manifest.components() {
            let name = if package.manifest.bare {
                bare_file(package.name())
            } else {
                component.value.clone()
            };
            write(&name, &package.read_component(component)?).map_err(failed)?;
        }
        if !package.manifest.bare {
            write(Path::new(MANIFEST_FILE), package.source.text().as_bytes()).map_err(failed)?;
        }
        folders
            .iter()
            .try_for_each(|dir| disk::sync_dir(dir))
            .map_err(failed)?;
        staged.path = openable_path(&staged.package_dir, staged.version.clone());
        Ok(staged)
    }

    /// A path for `Package::open` for each installed package, in order of name.
    ///
    /// A package damaged from outside is listed too, so that it alone fails to load.
    pub(crate) fn installed(&self) -> io::Result<Vec<PathBuf>> {
        let paths = self.package_dirs()?.into_iter().filter_map(|package_dir| {
            match current(&package_dir) {
                Ok(version) => Some(openable_path(&package_dir, version?)),
                Err(_) => Some(package_dir),
            }
        });
        Ok(paths.collect())
    }

    /// Uninstalls `package`, keeping its data. True if it was installed.
    pub(crate) fn remove(&self, package: &str) -> io::Result<bool> {
        let package_dir = self.folder_of(AREA, package)?;
        let previous = current(&package_dir);
        if matches!(previous, Ok(None)) {
            return Ok(false);
        }
        disk::remove_file(&package_dir.join(CURRENT))?;
        retire(&package_dir, previous)?;
        Ok(true)
    }

    pub(super) fn sweep_packages(&self) -> io::Result<()> {
        for package_dir in self.package_dirs()? {
            match current(&package_dir) {
                Ok(None) => disk::remove_tree(&package_dir)?,
                Ok(Some(version)) if version.is_dir() => {
                    let mut leftovers = disk::list(&package_dir)?;
                    leftovers.retain(|path| *path != version && !path.ends_with(CURRENT));
                    leftovers.iter().try_for_each(|it| disk::remove_tree(it))?;
                }
                // The current version is unknown, so every version is kept.
                _ => {}
            }
        }
        Ok(())
    }

    fn package_dirs(&self) -> io::Result<Vec<PathBuf>> {
        let mut package_dirs = disk::list(&self.root.join(AREA))?;
        package_dirs.retain(|dir| dir.is_dir() && names::package(&name_of(dir)).is_ok());
        Ok(package_dirs)
    }
}

impl Staged {
    /// The path for `Package::open`. It stays the same after `commit`.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Makes this the installed version, durably, and gives the one before.
    ///
    /// After an error the old version is still installed, unless only the last sync failed.
    pub(crate) fn commit(mut self) -> io::Result<Retired> {
        let previous = current(&self.package_dir);
        let pointer = format!("{}\n", name_of(&self.version));
        disk::replace(&self.package_dir, Path::new(CURRENT), pointer.as_bytes())?;
        self.committed = true;
        retire(&self.package_dir, previous)
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if !self.committed {
            discard(&self.package_dir, Some(&self.version));
        }
    }
}

/// The version that was current, if there was one. It is removed when this is dropped.
#[derive(Debug)]
pub(crate) struct Retired {
    package_dir: PathBuf,
    version: Option<PathBuf>,
}

impl Drop for Retired {
    fn drop(&mut self) {
        discard(&self.package_dir, self.version.as_deref());
    }
}

/// First makes sure that no power cut can make that version current again.
fn retire(package_dir: &Path, previous: io::Result<Option<PathBuf>>) -> io::Result<Retired> {
    disk::sync_dir(package_dir)?;
    Ok(Retired {
        package_dir: package_dir.to_owned(),
        version: previous.ok().flatten(),
    })
}

/// Removes a version, and its package's folder if that is then empty. What stays is swept later.
fn discard(package_dir: &Path, version: Option<&Path>) {
    let _ = version.map(disk::remove_tree);
    let _ = fs::remove_dir(package_dir);
}

/// The folder of the installed version, if there is one.
fn current(package_dir: &Path) -> io::Result<Option<PathBuf>> {
    let pointer = match fs::read_to_string(package_dir.join(CURRENT)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        pointer => pointer?,
    };
    let name = pointer.trim_end();
    if !name.starts_with(VERSION_PREFIX) || name.contains('/') {
        return Err(ErrorKind::InvalidData.into());
    }
    Ok(Some(package_dir.join(name)))
}

/// A lone component is stored under its package's name, from which that name is derived again.
fn bare_file(package: &str) -> PathBuf {
    format!("{package}.wasm").into()
}

fn openable_path(package_dir: &Path, version: PathBuf) -> PathBuf {
    let bare = version.join(bare_file(&name_of(package_dir)));
    if bare.exists() && !version.join(MANIFEST_FILE).exists() {
        bare
    } else {
        version
    }
}

fn name_of(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}
