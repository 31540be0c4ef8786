//! Reads packages, and checks them against each other and against those already loaded.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use crate::api::Host;
use crate::kernel::package::LoadedPackage;
use crate::link::{Code, PackagesByName, Wiring};
use crate::model::{Error, Problem, Problems, Result};
use crate::package::manifest::Package;

pub(super) type Packages = Vec<Arc<LoadedPackage>>;

pub(super) enum Given {
    Path(PathBuf),
    Opened(Box<Package>),
}

impl From<PathBuf> for Given {
    fn from(path: PathBuf) -> Self {
        Self::Path(path)
    }
}

impl Given {
    async fn open(self) -> Result<Package, Problems> {
        match self {
            Self::Opened(package) => Ok(*package),
            Self::Path(path) => {
                let file = path.clone();
                let opened = blocking(move || Package::open(file)).await;
                opened.map_err(|error| Problem::in_file(&path, error.to_string()))?
            }
        }
    }
}

#[derive(Default)]
struct Examined {
    packages: Packages,
    problems: Vec<Problem>,
    /// The names of the packages that could not be loaded.
    broken: BTreeSet<String>,
}

impl Host {
    async fn read(&self, given: Vec<impl Into<Given>>) -> Examined {
        let mut read = Examined::default();
        for given in given.into_iter().map(Into::into).collect::<Vec<_>>() {
            match given.open().await {
                Ok(files) => self.link(files, Code::OutlineOrCached, &mut read).await,
                Err(found) => read.problems.extend(found),
            }
        }
        read
    }

    async fn link(&self, files: Package, code: Code, into: &mut Examined) {
        let (loader, name) = (self.shared.loader.clone(), files.name().to_owned());
        let source = files.source.clone();
        let loaded = blocking(move || loader.load(files, code)).await;
        let failed = |error: Error| vec![Problem::in_file(source.path(), error.to_string())];
        match loaded.map_err(failed).flatten() {
            Ok(package) => match into.packages.iter().find(|it| it.name == package.name) {
                None => into.packages.push(Arc::new(package)),
                Some(other) => into.problems.push(given_twice(&package, other)),
            },
            Err(found) => {
                into.problems.extend(found);
                into.broken.insert(name);
            }
        }
    }

    /// Replaces each outline with the whole component.
    async fn compile_all(&self, packages: Packages) -> Examined {
        let mut compiled = Examined::default();
        for package in packages {
            match package.has_outlines() {
                true => (self.link(package.on_disk.clone(), Code::Whole, &mut compiled)).await,
                false => compiled.packages.push(package),
            }
        }
        compiled
    }

    /// Reads packages, and checks them against each other, those loaded, and those `beside`.
    /// The packages named in `remote` are taken to be on other hosts.
    ///
    /// Nothing is compiled unless all pass, so the packages can run only if there is no problem.
    pub(super) async fn examine(
        &self,
        paths: Vec<impl Into<Given>>,
        beside: &[Arc<LoadedPackage>],
        remote: &[String],
    ) -> (Packages, Vec<Problem>) {
        let mut examined = self.read(paths).await;
        self.check_together(&mut examined, beside, remote);
        if examined.problems.is_empty() && examined.packages.iter().any(|it| it.has_outlines()) {
            examined = self.compile_all(examined.packages).await;
            // The files were read again, and may have changed.
            self.check_together(&mut examined, beside, remote);
        }
        (examined.packages, examined.problems)
    }

    fn check_together(&self, new: &mut Examined, beside: &[Arc<LoadedPackage>], remote: &[String]) {
        let known = self.known_with(beside.iter().chain(&new.packages));
        let is_remote = |name: &str| self.is_remote(name) || remote.iter().any(|it| it == name);
        // A provider that was given but is broken has been reported already.
        let elsewhere = |name: &str| new.broken.contains(name) || is_remote(name);
        for package in &new.packages {
            (new.problems).extend(self.wiring_problems(package, &known, &elsewhere));
            (new.problems).extend(is_remote(&package.name).then(|| also_remote(package)));
            (new.problems).extend(self.name_of_system_package(package));
        }
    }

    fn name_of_system_package(&self, package: &LoadedPackage) -> Option<Problem> {
        (self.system().records().packages.get(&package.name)).filter(|it| it.is_system())?;
        let message = format!("the host publishes services of its own as {}", package.name);
        Some(at_name(package, message).with_help("give this package another name"))
    }

    /// Reads installed packages, and leaves out those that cannot run on this host.
    pub(super) async fn examine_installed(&self, paths: Vec<PathBuf>) -> (Packages, Vec<Problem>) {
        let Examined {
            mut packages,
            mut problems,
            ..
        } = self.read(paths).await;
        packages.retain(|package| {
            let before = problems.len();
            // A package stays installed without its providers, so only its own wiring is checked.
            // That can fail too: the host that installed it may have had other interfaces.
            problems.extend(self.wiring_problems(package, &PackagesByName::new(), &|_| true));
            problems.extend(self.is_remote(&package.name).then(|| also_remote(package)));
            problems.extend(self.name_of_system_package(package));
            problems.len() == before
        });
        let compiled = self.compile_all(packages).await;
        (compiled.packages, [problems, compiled.problems].concat())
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
