//! Installed packages: copied in beside the old version, then switched to in one step.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::versions::{CURRENT, VERSION_PREFIX, Version, bare_file, name_of};
use super::{StateFolder, disk};
use crate::model::{Installed, Origin, Problem};
use crate::package::manifest::{MANIFEST_FILE, Package, names};

const AREA: &str = "packages";

/// A copy of a package in the state folder, removed when dropped unless it was committed.
#[derive(Debug)]
pub(crate) struct Staged {
    version: Version,
    committed: bool,
}

/// The version before the installed one.
pub(crate) struct Previous {
    version: Version,
    current: Version,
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
        let package_dir = self.package_dir(package.name()).map_err(failed)?;
        let version = disk::make_unique_dir(&package_dir, VERSION_PREFIX).map_err(failed)?;
        let staged = Staged {
            version: Version(version.clone()),
            committed: false,
        };

        // Assets come first, since a component may lie among them.
        let assets = package.copy_assets(&version, fs::File::sync_all);
        let mut folders = BTreeSet::new();
        for folder in assets.map_err(failed)? {
            let below_root = folder
                .ancestors()
                .take_while(|it| it.starts_with(&self.root));
            folders.extend(below_root.map(Path::to_owned));
        }
        let mut write = |name: &Path, bytes: &[u8]| {
            let file = version.join(name);
            let parents = file.ancestors().skip(1);
            folders.extend(
                parents
                    .take_while(|dir| dir.starts_with(&self.root))
                    .map(Path::to_owned),
            );
            disk::make_dirs(file.parent().unwrap_or(&version))?;
            disk::replace(&version, name, bytes)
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
        Ok(staged)
    }

    /// A path for `Package::open` for each installed package, in order of name.
    ///
    /// A package damaged from outside is listed too, so that it alone fails to load.
    pub(crate) fn installed(&self) -> io::Result<Vec<PathBuf>> {
        let paths =
            self.package_dirs()?.into_iter().filter_map(|package_dir| {
                match Version::current(&package_dir) {
                    Ok(version) => Some(version?.openable_path()),
                    Err(_) => Some(package_dir),
                }
            });
        Ok(paths.collect())
    }

    /// What is known of each installed package, in order of name.
    pub(crate) fn describe_installed(&self) -> io::Result<Vec<Installed>> {
        let number = |it: &Version| Some(Package::open(it.openable_path()).ok()?.version().into());
        let described = self.package_dirs()?.into_iter().filter_map(|package_dir| {
            let current = Version::current(&package_dir).transpose()?.ok();
            Some(Installed {
                name: name_of(&package_dir),
                version: current.as_ref().and_then(number),
                origin: current.as_ref().and_then(|it| it.record().origin),
                previous_version: current.and_then(|it| number(&it.previous()?)),
            })
        });
        Ok(described.collect())
    }

    pub(crate) fn previous(&self, package: &str) -> io::Result<Option<Previous>> {
        let current = Version::current(&self.package_dir(package)?).ok().flatten();
        Ok(current.and_then(|current| {
            let version = current.previous()?;
            Some(Previous { version, current })
        }))
    }

    /// Uninstalls `package`, keeping its data. True if it was installed.
    pub(crate) fn remove(&self, package: &str) -> io::Result<bool> {
        let package_dir = self.package_dir(package)?;
        let Some(current) = Version::current(&package_dir).transpose().map(Result::ok) else {
            return Ok(false);
        };
        let origin = current.as_ref().and_then(|it| it.record().origin);
        self.set_repository_of_data(package, origin.as_ref().map(|it| &*it.repository))?;
        disk::remove_file(&package_dir.join(CURRENT))?;
        // Otherwise a power cut could make a version current again that is partly gone.
        disk::sync_dir(&package_dir)?;
        let previous = current.as_ref().and_then(Version::previous);
        previous.iter().chain(&current).for_each(Version::discard);
        Ok(true)
    }

    pub(super) fn sweep_packages(&self) -> io::Result<()> {
        for package_dir in self.package_dirs()? {
            match Version::current(&package_dir) {
                Ok(None) => disk::remove_tree(&package_dir)?,
                Ok(Some(version)) if version.0.is_dir() => {
                    let versions = version.previous().into_iter().chain([version]);
                    let kept: Vec<_> = versions.flat_map(|it| [it.record_path(), it.0]).collect();
                    let mut leftovers = disk::list(&package_dir)?;
                    leftovers.retain(|path| !kept.contains(path) && !path.ends_with(CURRENT));
                    leftovers.iter().try_for_each(|it| disk::remove_tree(it))?;
                }
                // The current version is unknown, so every version is kept.
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn package_dir(&self, package: &str) -> io::Result<PathBuf> {
        self.folder_of(AREA, package)
    }

    fn package_dirs(&self) -> io::Result<Vec<PathBuf>> {
        let mut package_dirs = disk::list(&self.root.join(AREA))?;
        package_dirs.retain(|dir| dir.is_dir() && names::package(&name_of(dir)).is_ok());
        Ok(package_dirs)
    }
}

impl Staged {
    /// The path for `Package::open`. It stays the same after `commit`.
    pub(crate) fn path(&self) -> PathBuf {
        self.version.openable_path()
    }

    /// Makes this the installed version, durably. The one before it is kept.
    ///
    /// After an error the old version is still installed, unless only the last sync failed.
    pub(crate) fn commit(mut self, origin: Option<Origin>) -> io::Result<Retired> {
        let old = Version::current(self.version.package_dir()).ok().flatten();
        let older = old.as_ref().and_then(Version::previous);
        let old_origin = old.as_ref().and_then(|it| it.record().origin);
        // Installing the same digest again must not cost the way back.
        let (previous, retired) = match (&origin, old_origin) {
            (Some(new), Some(old_origin)) if new.digest == old_origin.digest => (older, old),
            _ => (old, older),
        };
        self.version.write_record(origin, previous.as_ref())?;
        self.version.make_current()?;
        self.committed = true;
        // Otherwise a power cut could bring back a record that names the retired version.
        disk::sync_dir(self.version.package_dir())?;
        Ok(Retired(retired))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if !self.committed {
            self.version.discard();
        }
    }
}

impl Previous {
    /// The path for `Package::open`.
    pub(crate) fn path(&self) -> PathBuf {
        self.version.openable_path()
    }

    /// Makes this the installed version, durably. The one that was becomes the one before.
    pub(crate) fn commit(self) -> io::Result<()> {
        let Self { version, current } = self;
        version.write_record(version.record().origin, Some(&current))?;
        version.make_current()?;
        disk::sync_dir(version.package_dir())
    }
}

/// The version that is no longer kept, if there is one. It is removed when this is dropped.
#[derive(Debug)]
pub(crate) struct Retired(Option<Version>);

impl Drop for Retired {
    fn drop(&mut self) {
        self.0.iter().for_each(Version::discard);
    }
}
