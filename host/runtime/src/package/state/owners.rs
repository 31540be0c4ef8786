//! Whose a package's name and data are, so that a package from elsewhere cannot take them over.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::Path;

use super::versions::Version;
use super::{StateFolder, disk};

/// Lies among the package's data, so that it goes when they do.
const REPOSITORY_FILE: &str = "repository";

pub(crate) struct Owner {
    /// None for files on this machine.
    pub repository: Option<String>,
    pub hold: Hold,
}

/// Why the name is not free.
#[derive(PartialEq)]
pub(crate) enum Hold {
    Installed,
    /// Some host has loaded it, and may store data at any time.
    InUse,
    Data,
}

impl StateFolder {
    /// None if the name is free.
    pub(crate) fn owner(&self, package: &str) -> io::Result<Option<Owner>> {
        let is_in_use = |data| {
            File::open(data).is_ok_and(|it| matches!(it.try_lock(), Err(TryLockError::WouldBlock)))
        };
        let (repository, hold) = match Version::current(&self.package_dir(package)?) {
            Ok(Some(version)) => (
                version.record().origin.map(|it| it.repository),
                Hold::Installed,
            ),
            Err(_) => (None, Hold::Installed),
            Ok(None) if is_in_use(self.folder_of("data", package)?) => {
                (self.repository_of_data(package)?, Hold::InUse)
            }
            Ok(None) if self.has_data(package)? => (self.repository_of_data(package)?, Hold::Data),
            Ok(None) => return Ok(None),
        };
        Ok(Some(Owner { repository, hold }))
    }

    /// The package is [in use](Hold::InUse) for as long as the file is open.
    pub(crate) fn mark_in_use(&self, package: &str) -> io::Result<File> {
        let data = self.folder_of("data", package)?;
        disk::make_dirs(&data)?;
        let folder = File::open(data)?;
        // A filesystem without locks must not keep packages from running.
        let _ = folder.lock_shared();
        Ok(folder)
    }

    fn repository_of_data(&self, package: &str) -> io::Result<Option<String>> {
        let text = fs::read_to_string(self.folder_of("data", package)?.join(REPOSITORY_FILE));
        Ok(text.ok().map(|it| it.trim_end().to_owned()))
    }

    /// It counts while the package is not installed.
    pub(crate) fn set_repository_of_data(
        &self,
        package: &str,
        repository: Option<&str>,
    ) -> io::Result<()> {
        let data = self.folder_of("data", package)?;
        match repository {
            _ if repository == self.repository_of_data(package)?.as_deref() => return Ok(()),
            Some(it) => {
                disk::make_dirs(&data)?;
                disk::replace(
                    &data,
                    Path::new(REPOSITORY_FILE),
                    format!("{it}\n").as_bytes(),
                )?;
            }
            None => disk::remove_file(&data.join(REPOSITORY_FILE))?,
        }
        disk::sync_dir(&data)
    }

    /// Every process is given a folder, so empty ones do not count.
    fn has_data(&self, package: &str) -> io::Result<bool> {
        for folder in disk::list(&self.folder_of("data", package)?)? {
            match fs::read_dir(folder).map(|mut it| it.next()) {
                Ok(Some(_)) => return Ok(true),
                Err(error) if error.kind() != ErrorKind::NotADirectory => return Err(error),
                _ => {}
            }
        }
        Ok(false)
    }
}
