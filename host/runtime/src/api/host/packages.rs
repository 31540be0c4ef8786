//! Loading, installing and removing packages.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::examine::{Packages, blocking};
use super::warnings::permissions_not_granted;
use crate::api::Host;
use crate::api::info::package_infos;
use crate::kernel::package::LoadedPackage;
use crate::kernel::system::Manager;
use crate::link::Code;
use crate::model::{Error, EventKind, PackageInfo, Problem, Problems, Result};
use crate::package::manifest::Package;
use crate::package::state::Retired;

/// What [`Host::check`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Checked {
    /// The packages whose components could be read.
    pub packages: Vec<PackageInfo>,
    /// Everything that would stop them from loading.
    pub problems: Vec<Problem>,
    /// What would load, but could never work, such as a `[uses]` line that access rules refuse.
    pub warnings: Vec<Problem>,
}

impl Host {
    /// Loads the package at `path`: a folder, its `bindery.toml`, or a lone `.wasm` file.
    ///
    /// If one of that name is loaded, this is an update: its services are stopped and started anew,
    /// and their clients reconnect. An update that does not load leaves the old version running.
    pub async fn load(&self, path: impl AsRef<Path>) -> Result<PackageInfo> {
        Ok(self.load_all([path]).await?.remove(0))
    }

    /// Loads packages that may depend on each other: all of them, or none. No guest runs until
    /// they are all there.
    pub async fn load_all(
        &self,
        paths: impl IntoIterator<Item: AsRef<Path>>,
    ) -> Result<Vec<PackageInfo>> {
        let paths = Vec::from_iter(paths);
        let _guard = self.lock_packages().await;
        self.check_running()?;
        let (packages, problems) = self.examine(owned(&paths), &[], &[]).await;
        Problems::check(problems)?;
        self.add(&packages, Vec::new())
    }

    /// Like [`load`](Self::load), but first copies the package into the state folder, where
    /// [`restore`](Self::restore) finds it again.
    pub async fn install(&self, path: impl AsRef<Path>) -> Result<PackageInfo> {
        let path = path.as_ref().to_owned();
        let _guard = self.lock_packages().await;
        self.check_running()?;
        // The original is examined first, so that problems point at the user's own files.
        Problems::check(self.examine(vec![path.clone()], &[], &[]).await.1)?;
        let system = self.system().clone();
        let staged =
            blocking(move || Ok::<_, Error>(system.state_folder().stage(&Package::open(path)?)?))
                .await??;
        let (packages, problems) = self.examine(vec![staged.path().to_owned()], &[], &[]).await;
        Problems::check(problems)?;
        let retired = (blocking(move || staged.commit()).await?).map_err(state_error)?;
        let retired = Arc::new(retired);
        self.keep_for_pools(&packages[0].name, &retired);
        let not_granted = permissions_not_granted(&packages[0]);
        let added = self.add(&packages, not_granted);
        blocking(move || drop(retired)).await?;
        Ok(added?.remove(0))
    }

    /// A pool's last calls may still read the old version's assets.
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
            shared
                .get::<Option<Arc<Retired>>>()
                .get_or_insert_with(|| retired.clone());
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

    /// Finds every problem that [`load_all`](Self::load_all) would, and loads nothing.
    pub async fn check(&self, paths: impl IntoIterator<Item: AsRef<Path>>) -> Checked {
        self.check_with_remote(paths, &[]).await
    }

    /// Like [`check`](Self::check), but assumes that the packages in `remote` are on other hosts.
    #[doc(hidden)]
    pub async fn check_with_remote(
        &self,
        paths: impl IntoIterator<Item: AsRef<Path>>,
        remote: &[String],
    ) -> Checked {
        let paths = Vec::from_iter(paths);
        let (packages, problems) = self.examine(owned(&paths), &[], remote).await;
        let known = self.known_with(&packages);
        let problems_of =
            |it: &Arc<_>| self.compatibility_problems(it, &packages, &known, &|_| true);
        let mut warnings: Vec<_> = packages.iter().flat_map(problems_of).collect();
        // A line that stops its package from loading is reported once, as a problem.
        let locations: HashSet<_> = problems.iter().map(|it| (it.path(), it.span())).collect();
        warnings.retain(|it| !locations.contains(&(it.path(), it.span())));
        Checked {
            warnings,
            packages: package_infos(&packages),
            problems,
        }
    }

    /// Compiles a package's components into the cache, so that loading it is quick.
    pub async fn compile(&self, package: &Package) -> Result<()> {
        let (loader, package) = (self.shared.loader.clone(), package.clone());
        let compile = move || {
            if loader
                .load(package.clone(), Code::OutlineOrCached)?
                .has_outlines()
            {
                loader.load(package, Code::Whole)?;
            }
            Ok(())
        };
        let problems = blocking(compile).await?.err();
        Ok(Problems::check(problems.unwrap_or_default())?)
    }

    /// The loaded packages, by name.
    pub fn packages(&self) -> Vec<PackageInfo> {
        let packages: Packages = self.system().records().packages.values().cloned().collect();
        package_infos(&packages)
    }

    /// Call this before the slow work of reading a package, and before storing anything.
    pub(super) fn check_running(&self) -> Result<()> {
        if self.system().records().manager.is_shutting_down() {
            return Err(Error::Unavailable(
                "the host is shutting down, or has shut down".into(),
            ));
        }
        Ok(())
    }

    pub(super) fn announce(&self, kind: EventKind) {
        self.system().announce(self.system().event(None, kind));
    }

    pub(super) fn tell_other_hosts(&self) {
        if let Some(remote) = self.system().remote_hosts() {
            remote.packages_changed();
        }
    }

    /// Registers checked packages and autostarts them. `more_warnings` belong to the first package.
    fn add(
        &self,
        packages: &[Arc<LoadedPackage>],
        mut more_warnings: Vec<String>,
    ) -> Result<Vec<PackageInfo>> {
        let (system, known) = (self.system(), self.known_with(packages));
        for package in packages {
            debug_assert!(!package.has_outlines(), "{} was not compiled", package.name);
            self.note_warnings(
                package,
                packages,
                &known,
                std::mem::take(&mut more_warnings),
            );
            tracing::debug!(package = ?package.name, uses = ?package.providers, "linked");
        }
        let added = system.with_records(|records, now| {
            for package in packages {
                records.manager.install((*package.spec).clone(), now)?;
                let update = records
                    .packages
                    .insert(package.name.clone(), package.clone())
                    .is_some();
                self.announce(EventKind::Loaded {
                    package: package.name.to_string(),
                    version: package.on_disk.version().to_owned(),
                    update,
                });
            }
            for package in packages {
                self.finish_loading(package, &mut records.manager, now);
            }
            Ok(())
        });
        added.map_err(Error::refused)?;
        self.tell_other_hosts();
        Ok(package_infos(packages))
    }

    /// Announces a package's warnings, and starts its `autostart` services.
    pub(super) fn finish_loading(
        &self,
        package: &LoadedPackage,
        manager: &mut Manager,
        now: Duration,
    ) {
        for message in package.warnings.get().into_iter().flatten().cloned() {
            self.announce(EventKind::Warning { message });
        }
        if let Err(refusal) = manager.autostart(&package.name, now) {
            self.operator.emit(|| EventKind::Refused {
                request: "autostart".into(),
                reason: refusal.to_string(),
            });
        }
    }
}

fn state_error(error: std::io::Error) -> Error {
    match error.downcast::<Problem>() {
        Ok(bad_name) => Error::Invalid(bad_name.to_string()),
        Err(error) => Error::failed_in_os("use the state folder", error),
    }
}

/// Copies the paths. Keep the originals while reading, since dropping a `TempDir` deletes it.
fn owned(paths: &[impl AsRef<Path>]) -> Vec<PathBuf> {
    paths.iter().map(|path| path.as_ref().to_owned()).collect()
}
