//! Whose a package's name and data are, so that a package from elsewhere cannot take them over.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use super::versions::Version;
use super::{StateFolder, disk};

/// Lies among the package's data, so that it goes when they do.
const REPOSITORY_FILE: &str = "repository";

pub(crate) struct Owner {
    /// None for files on this machine.
    pub repository: Option<String>,
    /// Otherwise it has only data here.
    pub is_installed: bool,
}

impl StateFolder {
    /// None if the package is not installed, and has no data.
    pub(crate) fn owner(&self, package: &str) -> io::Result<Option<Owner>> {
        let (repository, is_installed) = match Version::current(&self.package_dir(package)?) {
            Ok(Some(version)) => (version.record().origin.map(|it| it.repository), true),
            Err(_) => (None, true),
            Ok(None) if self.has_data(package)? => (self.repository_of_data(package)?, false),
            Ok(None) => return Ok(None),
        };
        Ok(Some(Owner {
            repository,
            is_installed,
        }))
    }

    pub(crate) fn repository_of_data(&self, package: &str) -> io::Result<Option<String>> {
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
