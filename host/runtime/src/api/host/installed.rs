//! The packages in the state folder: installing them, and taking them back or away.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::examine::blocking;
use super::packages::owned;
use super::warnings::permissions_not_granted;
use crate::api::Host;
use crate::model::{Error, EventKind, Installed, Origin, PackageInfo, Problem, Problems, Result};
use crate::package::config::TrustedKey;
use crate::package::manifest::Package;
use crate::package::state::{Hold, Owner, Retired};

pub(super) struct Claim {
    origin: Option<Origin>,
    _in_use: File,
}

impl Host {
    /// Like [`load`](Self::load), but first copies the package into the state folder, where
    /// [`restore`](Self::restore) finds it again.
    pub async fn install(&self, path: impl AsRef<Path>) -> Result<PackageInfo> {
        self.install_from(path.as_ref().to_owned(), None, true)
            .await
    }

    /// Installs a package that was pulled from `origin`. Unless it may `take_over`, its name and
    /// any data under that name must be free, or its repository's.
    #[doc(hidden)]
    pub async fn install_from(
        &self,
        path: PathBuf,
        origin: Option<Origin>,
        take_over: bool,
    ) -> Result<PackageInfo> {
        let _guard = self.lock_packages().await;
        self.check_running()?;
        if let Some(origin) = origin.as_ref().filter(|_| !take_over) {
            self.check_owner(Package::open(&path)?.name(), origin)?;
        }
        // The original is examined first, so that problems point at the user's own files.
        Problems::check(self.examine(vec![path.clone()], &[], &[]).await.1)?;
        let system = self.system().clone();
        let staged =
            blocking(move || Ok::<_, Error>(system.state_folder().stage(&Package::open(path)?)?))
                .await??;
        let (packages, problems) = self.examine(vec![staged.path()], &[], &[]).await;
        Problems::check(problems)?;
        let retired = (blocking(move || staged.commit(origin)).await?).map_err(state_error)?;
        let retired = Arc::new(retired);
        self.keep_for_pools(&packages[0].name, &retired);
        let not_granted = permissions_not_granted(&packages[0]);
        let added = self.add(&packages, not_granted);
        blocking(move || drop(retired)).await?;
        Ok(added?.remove(0))
    }

    /// Updates an installed package to the version that was installed before. Its data stays.
    ///
    /// Only those two versions are kept, so a second rollback undoes the first.
    pub async fn rollback(&self, package: &str) -> Result<PackageInfo> {
        let _guard = self.lock_packages().await;
        self.check_running()?;
        let state = self.system().state_folder();
        let Some(previous) = state.previous(package).map_err(state_error)? else {
            return Err(match state.owner(package).map_err(state_error)? {
                Some(owner) if owner.hold == Hold::Installed => Error::Invalid(format!(
                    "no earlier version of {package} is kept; install the one that you want"
                )),
                _ => Error::NotFound(format!("{package} is not installed")),
            });
        };
        let (packages, problems) = self.examine(vec![previous.path()], &[], &[]).await;
        Problems::check(problems)?;
        (blocking(move || previous.commit()).await?).map_err(state_error)?;
        let not_granted = permissions_not_granted(&packages[0]);
        Ok(self.add(&packages, not_granted)?.remove(0))
    }

    /// The packages in the state folder, by name.
    #[doc(hidden)]
    pub fn installed(&self) -> Result<Vec<Installed>> {
        (self.system().state_folder().describe_installed()).map_err(state_error)
    }

    /// The keys of which one must have signed a registry's package of this name, if any must.
    #[doc(hidden)]
    pub fn trusted_keys(&self, package: &str) -> Option<Vec<TrustedKey>> {
        Some(self.system().config().trust.keys_for(package)?.to_vec())
    }

    /// Call this before loading a package that is not to be installed. It makes the check of
    /// [`install_from`](Self::install_from), and keeps the name for where the package is from.
    #[doc(hidden)]
    pub fn claim(&self, package: &str, origin: Option<Origin>, take_over: bool) -> Result<()> {
        if let Some(origin) = origin.as_ref().filter(|_| !take_over) {
            self.check_owner(package, origin)?;
        }
        let state = self.system().state_folder();
        // Local files may use anyone's data, and take only a name that is free.
        if origin.is_some() || state.owner(package).map_err(state_error)?.is_none() {
            let repository = origin.as_ref().map(|it| &*it.repository);
            (state.set_repository_of_data(package, repository)).map_err(state_error)?;
        }
        let _in_use = state.mark_in_use(package).map_err(state_error)?;
        (self.shared.claims.lock()).insert(package.into(), Claim { origin, _in_use });
        Ok(())
    }

    /// Where a package that was [claimed](Self::claim) is from.
    #[doc(hidden)]
    pub fn claimed_origin(&self, package: &str) -> Option<Origin> {
        self.shared.claims.lock().get(package)?.origin.clone()
    }

    fn check_owner(&self, package: &str, origin: &Origin) -> Result<()> {
        let owner = self.system().state_folder().owner(package);
        let Some(Owner { repository, hold }) = owner.map_err(state_error)? else {
            return Ok(());
        };
        let what = match hold {
            Hold::Installed => "is installed from",
            Hold::InUse => "is loaded from",
            Hold::Data => "has data here that came with",
        };
        if repository.as_ref() == Some(&origin.repository) {
            return Ok(());
        }
        Err(Error::Denied(format!(
            "{package} {what} {}, and this package of that name is from {}\n\
             to give it that name, its data and its grants, add --take-over",
            repository.as_deref().unwrap_or("local files"),
            origin.repository
        )))
    }

    /// A pool's last calls may still read an old version's assets.
    fn keep_for_pools(&self, package: &str, retired: &Arc<Retired>) {
        let processes: Vec<_> = self
            .system()
            .records()
            .processes
            .values()
            .cloned()
            .collect();
        for pool in processes
            .iter()
            .filter(|it| it.is_pool() && *it.package_name == *package)
        {
            let mut shared = pool.package().shared.lock();
            shared.get::<Vec<Arc<Retired>>>().push(retired.clone());
        }
    }

    /// Loads the installed packages together with those at `paths`, which take precedence.
    /// For none, pass `[""; 0]`. Only one host at a time may do this on a state folder.
    ///
    /// An installed package that no longer loads is left out, and its problems are returned.
    pub async fn restore(
        &self,
        paths: impl IntoIterator<Item: AsRef<Path>>,
    ) -> Result<Vec<Problem>> {
        let paths = Vec::from_iter(paths);
        let _guard = self.lock_packages().await;
        self.check_running()?;
        let state = self.system().state_folder();
        state.sweep().map_err(state_error)?;
        let (mut installed, skipped) = self
            .examine_installed(state.installed().map_err(state_error)?)
            .await;
        let (given, problems) = self.examine(owned(&paths), &installed, &[]).await;
        Problems::check(problems)?;
        installed.retain(|old| given.iter().all(|new| new.name != old.name));
        installed.extend(given);
        self.add(&installed, Vec::new())?;
        Ok(skipped)
    }

    /// Kills a package's processes, and forgets it, in the state folder too. Its data stays.
    pub async fn uninstall(&self, package: &str) -> Result<()> {
        let _guard = self.lock_packages().await;
        let system = self.system();
        let was_installed = system.state_folder().remove(package).map_err(state_error)?;
        self.shared.claims.lock().remove(package);
        let outcome = system.with_records(|records, now| {
            records.manager.uninstall(package, now)?;
            records.packages.remove(package);
            self.announce(EventKind::Uninstalled {
                package: package.into(),
            });
            Ok(())
        });
        self.tell_other_hosts();
        self.system().until_dead_are_reaped().await;
        if was_installed {
            Ok(())
        } else {
            outcome.map_err(Error::refused)
        }
    }

    /// Deletes what a package has kept in `/data` and its key-value store, for every user. It must not be loaded.
    pub async fn remove_data(&self, package: &str) -> Result<()> {
        let _guard = self.lock_packages().await;
        if self.system().records().packages.contains_key(package) {
            return Err(Error::Invalid(format!(
                "{package} is loaded; uninstall it first"
            )));
        }
        let (system, package) = (self.system().clone(), package.to_owned());
        blocking(move || system.state_folder().remove_data(&package))
            .await?
            .map_err(state_error)
    }
}

fn state_error(error: std::io::Error) -> Error {
    match error.downcast::<Problem>() {
        Ok(bad_name) => Error::Invalid(bad_name.to_string()),
        Err(error) => Error::failed_in_os("use the state folder", error),
    }
}
