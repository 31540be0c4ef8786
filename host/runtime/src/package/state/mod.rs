//! The state folder: packages' data, and the packages that a host has installed.
//!
//! ```text
//! format                          the version of this layout
//! data/PACKAGE/USER/              what a package sees as /data
//! data/PACKAGE/USER.keyvalue/     its key-value store
//! data/PACKAGE/USER.tmp/XXXX/     what one of its processes sees as /tmp
//! data/PACKAGE/repository         whose the data are, if a registry's package left them
//! packages/PACKAGE/current        the name of the installed version's folder
//! packages/PACKAGE/v-XXXXXX/      one version: its manifest, components and assets
//! packages/PACKAGE/v-XXXXXX.toml  where it came from, and which version came before it
//! trash/                          data on its way out
//! ```
//!
//! Every change takes effect through one rename or unlink, so a kill at any point leaves the old
//! state or the new one, and at worst some leftover files for [`StateFolder::sweep`].

mod disk;
mod format;
mod owners;
mod packages;
#[cfg(test)]
mod tests;
mod versions;

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use disk::{make_dirs, make_unique_dir, remove_tree};
use tempfile::TempDir;

pub(crate) use self::owners::{Hold, Owner};
pub(crate) use self::packages::Retired;
use super::manifest::names;
use crate::model::Problem;

#[derive(Debug)]
pub(crate) struct StateFolder {
    root: PathBuf,
    /// Removes the folder when dropped, if it is a temporary one.
    _temporary: Option<TempDir>,
}

impl StateFolder {
    /// Opens the folder, making it if it is absent or empty. Takes no lock, since hosts may share
    /// data; only one at a time may store packages or sweep.
    pub(crate) fn open(dir: impl AsRef<Path>) -> Result<Self, Problem> {
        Ok(Self {
            root: format::prepare(dir.as_ref())?,
            _temporary: None,
        })
    }

    /// Like [`open`](Self::open), but the folder is removed when this is dropped.
    pub(crate) fn temporary(dir: TempDir) -> Result<Self, Problem> {
        Ok(Self {
            root: format::prepare(dir.path())?,
            _temporary: Some(dir),
        })
    }

    pub(crate) fn root(&self) -> &Path {
        &self.root
    }

    /// The folder that `package` sees as `/data` when it runs for `user`, made if absent.
    pub(crate) fn data_dir(&self, package: &str, user: u32) -> io::Result<PathBuf> {
        let dir = self.folder_of("data", package)?.join(user.to_string());
        disk::make_dirs(&dir)?;
        Ok(dir)
    }

    /// Removes every user's data of `package`, all at once.
    pub(crate) fn remove_data(&self, package: &str) -> io::Result<()> {
        let data = self.folder_of("data", package)?;
        if !data.try_exists()? {
            return Ok(());
        }
        let bin = disk::make_unique_dir(&self.root.join("trash"), "")?;
        disk::rename(&data, &bin.join(package))?;
        disk::sync_dir(&self.root.join("data"))?;
        disk::remove_tree(&bin)
    }

    /// Removes what interrupted changes left behind. Nothing may be staged meanwhile.
    pub(crate) fn sweep(&self) -> io::Result<()> {
        self.sweep_packages()?;
        disk::remove_tree(&self.root.join("trash"))
    }

    /// The name is checked here since it becomes a path, and may come straight from a request.
    fn folder_of(&self, area: &str, package: &str) -> io::Result<PathBuf> {
        let name = names::package(package)
            .map_err(|problem| io::Error::new(io::ErrorKind::InvalidInput, problem))?;
        Ok(self.root.join(area).join(name))
    }
}
