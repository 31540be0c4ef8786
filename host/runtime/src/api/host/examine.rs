//! Reads packages, and checks them against each other and against those already loaded.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use crate::api::Host;
use crate::kernel::package::LoadedPackage;
use crate::link::{PackagesByName, Wiring};
use crate::model::{Error, Problem, Result};
use crate::package::manifest::Package;

pub(super) type Packages = Vec<Arc<LoadedPackage>>;

impl Host {
    async fn read(&self, paths: Vec<PathBuf>) -> (Packages, Vec<Problem>) {
        let (mut packages, mut problems) = (Packages::new(), Vec::new());
        for path in paths {
            let (loader, file) = (self.shared.loader.clone(), path.clone());
            let load = move || loader.load(Package::open(file).map_err(Vec::from_iter)?);
            match blocking(load).await {
                Ok(Ok(package)) => match packages.iter().find(|other| other.name == package.name) {
                    None => packages.push(Arc::new(package)),
                    Some(other) => problems.push(given_twice(&package, other)),
                },
                Ok(Err(found)) => problems.extend(found),
                Err(error) => problems.push(Problem::in_file(&path, error.to_string())),
            }
        }
        (packages, problems)
    }

    /// Reads packages, and checks them against each other, those loaded, and those `beside`.
    /// The packages named in `remote` are taken to be on other hosts.
    pub(super) async fn examine(
        &self,
        paths: Vec<PathBuf>,
        beside: &[Arc<LoadedPackage>],
        remote: &[String],
    ) -> (Packages, Vec<Problem>) {
        let (packages, mut problems) = self.read(paths.clone()).await;
        let known = self.known_with(beside.iter().chain(&packages));
        let is_remote = |name: &str| self.is_remote(name) || remote.iter().any(|it| it == name);
        // A provider that was given but is broken has been reported already.
        let given = paths
            .iter()
            .filter(|_| !problems.is_empty())
            .filter_map(|path| Package::open(path).ok());
        let broken: BTreeSet<_> = given.map(|package| package.name().to_owned()).collect();
        let elsewhere = |name: &str| broken.contains(name) || is_remote(name);
        for package in &packages {
            problems.extend(self.wiring_problems(package, &known, &elsewhere));
            problems.extend(is_remote(&package.name).then(|| also_remote(package)));
        }
        (packages, problems)
    }

    /// Reads installed packages, and leaves out those that cannot run on this host.
    pub(super) async fn examine_installed(&self, paths: Vec<PathBuf>) -> (Packages, Vec<Problem>) {
        let (mut packages, mut problems) = self.read(paths).await;
        packages.retain(|package| {
            let before = problems.len();
            // A package stays installed without its providers, so only its own wiring is checked.
            // That can fail too: the host that installed it may have had other interfaces.
            problems.extend(self.wiring_problems(package, &PackagesByName::new(), &|_| true));
            problems.extend(self.is_remote(&package.name).then(|| also_remote(package)));
            problems.len() == before
        });
        (packages, problems)
    }

    /// The loaded packages plus `more`, which replace any of the same name.
    pub(super) fn known_with<'a>(
        &self,
        more: impl IntoIterator<Item = &'a Arc<LoadedPackage>>,
    ) -> PackagesByName {
        let mut known = self.system().records().packages.clone();
        known.extend(more.into_iter().map(|it| (it.name.clone(), it.clone())));
        known
    }

    fn wiring_problems(
        &self,
        client: &LoadedPackage,
        known: &PackagesByName,
        is_elsewhere: &dyn Fn(&str) -> bool,
    ) -> Vec<Problem> {
        let wiring = Wiring {
            client,
            known,
            policy: &self.system().config().for_manager(),
            is_elsewhere,
        };
        wiring.problems()
    }

    pub(super) fn is_remote(&self, package: &str) -> bool {
        self.system().hosts_with(package).is_some()
    }
}

fn also_remote(package: &LoadedPackage) -> Problem {
    let message = format!("{} cannot be both here and remote", package.name);
    at_name(package, message).with_help("give its path or name it with `--remote`, but not both")
}

fn at_name(package: &LoadedPackage, message: String) -> Problem {
    package
        .on_disk
        .source
        .problem(package.on_disk.manifest.name.span.clone(), message)
}

fn given_twice(package: &LoadedPackage, other: &LoadedPackage) -> Problem {
    let message = format!(
        "{} is also the name of the package in {}",
        package.name,
        other.on_disk.root().display()
    );
    at_name(package, message).with_help("give each package once, and each a name of its own")
}

/// Runs `work` on a blocking thread, so that a panic in the compiler becomes an error.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Error::failed("read the package", error))
}
