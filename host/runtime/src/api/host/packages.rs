//! Loading and checking packages.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::examine::{Given, Packages, blocking};
use crate::api::Host;
use crate::api::info::package_infos;
use crate::kernel::package::LoadedPackage;
use crate::kernel::system::Manager;
use crate::link::Code;
use crate::model::{Error, EventKind, PackageInfo, Problem, Problems, Result};
use crate::package::manifest::Package;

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

    /// Like [`load`](Self::load), for a package that has been opened, or
    /// [made from bytes](Package::from_files).
    pub async fn load_package(&self, package: Package) -> Result<PackageInfo> {
        Ok(self
            .load_given(vec![Given::Opened(package.into())])
            .await?
            .remove(0))
    }

    /// Loads packages that may depend on each other: all of them, or none. No guest runs until
    /// they are all there.
    pub async fn load_all(
        &self,
        paths: impl IntoIterator<Item: AsRef<Path>>,
    ) -> Result<Vec<PackageInfo>> {
        let paths = Vec::from_iter(paths);
        self.load_given(owned(&paths)).await
    }

    async fn load_given(&self, given: Vec<impl Into<Given>>) -> Result<Vec<PackageInfo>> {
        let _guard = self.lock_packages().await;
        self.check_running()?;
        let (packages, problems) = self.examine(given, &[], &[]).await;
        Problems::check(problems)?;
        self.add(&packages, Vec::new())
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

    /// Does all the compiling that any load of the package could, whatever is wrong with it.
    #[doc(hidden)]
    pub async fn compile_regardless(&self, package: Package) -> Result<()> {
        let loader = self.shared.loader.clone();
        let compile = move |code| drop(loader.load(package.clone(), code));
        blocking(move || {
            [Code::OutlineOrCached, Code::Whole]
                .into_iter()
                .for_each(compile)
        })
        .await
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
    pub(super) fn add(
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

/// Copies the paths. Keep the originals while reading, since dropping a `TempDir` deletes it.
pub(super) fn owned(paths: &[impl AsRef<Path>]) -> Vec<PathBuf> {
    paths.iter().map(|path| path.as_ref().to_owned()).collect()
}
