//! The folders of one package's versions, and the record that lies beside each.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::disk;
use crate::model::Origin;
use crate::package::manifest::MANIFEST_FILE;

/// The file that names a package's installed version.
pub(super) const CURRENT: &str = "current";
pub(super) const VERSION_PREFIX: &str = "v-";

/// One that is missing or damaged reads as that of a local package with no version before it.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    /// The name of a folder. It counts only while this version is current.
    previous: Option<String>,
    pub origin: Option<Origin>,
}

/// The folder of one version.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Version(pub PathBuf);

impl Version {
    /// The installed version, if there is one.
    pub fn current(package_dir: &Path) -> io::Result<Option<Self>> {
        let pointer = match fs::read_to_string(package_dir.join(CURRENT)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            pointer => pointer?,
        };
        let version = Self::named(package_dir, pointer.trim_end());
        Ok(Some(version.ok_or(ErrorKind::InvalidData)?))
    }

    fn named(package_dir: &Path, name: &str) -> Option<Self> {
        let is_legal = name.starts_with(VERSION_PREFIX) && !name.contains('/');
        is_legal.then(|| Self(package_dir.join(name)))
    }

    pub fn package_dir(&self) -> &Path {
        self.0.parent().expect("it was joined to one")
    }

    pub fn record_path(&self) -> PathBuf {
        self.0.with_added_extension("toml")
    }

    pub fn record(&self) -> Record {
        let text = fs::read_to_string(self.record_path()).ok();
        (text.and_then(|it| toml::from_str(&it).ok())).unwrap_or_default()
    }

    pub fn previous(&self) -> Option<Self> {
        let previous = Self::named(self.package_dir(), &self.record().previous?)?;
        (previous != *self && previous.0.is_dir()).then_some(previous)
    }

    /// The record must be on disk before the version is [made current](Self::make_current).
    pub fn write_record(&self, origin: Option<Origin>, previous: Option<&Self>) -> io::Result<()> {
        let previous = previous.map(|it| name_of(&it.0));
        let text = toml::to_string(&Record { previous, origin }).map_err(io::Error::other)?;
        disk::replace(self.package_dir(), &self.record_path(), text.as_bytes())?;
        disk::sync_dir(self.package_dir())
    }

    /// The change outlasts a power cut once the package's folder is synced.
    pub fn make_current(&self) -> io::Result<()> {
        let pointer = format!("{}\n", name_of(&self.0));
        disk::replace(self.package_dir(), Path::new(CURRENT), pointer.as_bytes())
    }

    /// The path for `Package::open`.
    pub fn openable_path(&self) -> PathBuf {
        let bare = self.0.join(bare_file(&name_of(self.package_dir())));
        if bare.exists() && !self.0.join(MANIFEST_FILE).exists() {
            bare
        } else {
            self.0.clone()
        }
    }

    /// Removes its package's folder too, if that is then empty. What stays is swept later.
    pub fn discard(&self) {
        let _ = disk::remove_tree(&self.0);
        let _ = disk::remove_file(&self.record_path());
        let _ = fs::remove_dir(self.package_dir());
    }
}

/// A lone component is stored under its package's name, from which that name is derived again.
pub(super) fn bare_file(package: &str) -> PathBuf {
    format!("{package}.wasm").into()
}

pub(super) fn name_of(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}
