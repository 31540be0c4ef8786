//! Loads, updates and uninstalls a transcript's packages.

use std::collections::BTreeMap;
use std::path::Path;

use bindery::{Error, Host};

use super::Result;
use super::command::{Command, Origin};
use super::names::Names;
use super::package_spec::{PackageSpec, Prepared};
use super::script::Step;
use super::words::Word;

/// In its nested results, the outer error is a problem in the transcript, and the inner one is the
/// host's answer.
pub struct Loader<'a> {
    host: Host,
    names: Names,
    /// The folder that the transcript's paths are relative to.
    folder: &'a Path,
    /// The spec of each loaded package, which `update` starts from.
    specs: BTreeMap<String, PackageSpec>,
    copies: Vec<Prepared>,
}

/// Collects every package name up front, so that a short name means one thing throughout.
pub fn names(steps: &[Step], folder: &Path) -> Names {
    Names::new(
        steps
            .iter()
            .flat_map(specs)
            .filter_map(|spec| spec.name(folder)),
    )
}

/// The packages that a step loads.
fn specs(step: &Step) -> Vec<PackageSpec> {
    let Command::Load(origins) = &step.command else {
        return Vec::new();
    };
    origins
        .iter()
        .map(|origin| PackageSpec {
            origin: origin.clone(),
            toml: step.toml.clone(),
        })
        .collect()
}

impl<'a> Loader<'a> {
    pub fn new(host: Host, names: Names, folder: &'a Path) -> Self {
        Self {
            host,
            names,
            folder,
            specs: BTreeMap::new(),
            copies: Vec::new(),
        }
    }

    pub async fn load(&mut self, step: &Step) -> Result<bindery::Result<()>> {
        let specs = specs(step);
        for spec in &specs {
            if let Some(name) = spec
                .name(self.folder)
                .filter(|name| self.specs.contains_key(name))
            {
                let help = format!(
                    "write `update {}`, or give this one a name with `as NAME`",
                    self.names.short(&name)
                );
                return Err(spec
                    .origin
                    .path
                    .problem(format!("{name} is loaded already"), help));
            }
        }
        self.load_or_replace(specs, step).await
    }

    pub async fn update(
        &mut self,
        package: &Word,
        path: Option<&Word>,
        step: &Step,
    ) -> Result<bindery::Result<()>> {
        let name = self.names.full(&package.text);
        let Some(mut spec) = self.specs.get(&name).cloned() else {
            let loaded: Vec<_> = self
                .specs
                .keys()
                .map(|name| self.names.short(name))
                .collect();
            return Err(package.unknown("loaded package", loaded.iter().map(String::as_str)));
        };
        if let Some(path) = path {
            spec.origin.path = path.clone();
        }
        if !step.toml.is_empty() {
            spec.toml = step.toml.clone();
        }
        if spec.name(self.folder).is_some_and(|new| new != name) {
            let mut word = package.clone();
            word.text = name;
            spec.origin = Origin {
                name: Some(word),
                ..spec.origin
            };
        }
        self.load_or_replace(vec![spec], step).await
    }

    /// A package that does not load ends the test, unless an error is expected.
    async fn load_or_replace(
        &mut self,
        specs: Vec<PackageSpec>,
        step: &Step,
    ) -> Result<bindery::Result<()>> {
        let prepared = specs
            .iter()
            .map(|spec| spec.prepare(self.folder))
            .collect::<Result<Vec<_>>>()?;
        match self
            .host
            .load_all(prepared.iter().map(|package| &package.path))
            .await
        {
            Ok(loaded) => {
                self.specs
                    .extend(loaded.into_iter().map(|package| package.name).zip(specs));
                self.copies.extend(prepared);
                Ok(Ok(()))
            }
            Err(Error::Load(problems))
                if !step
                    .expected
                    .iter()
                    .any(|line| line.text.starts_with("-> error")) =>
            {
                let problem = problems.into_iter().next().expect("there is always one");
                let relocated = specs
                    .iter()
                    .zip(&prepared)
                    .find_map(|(spec, copy)| spec.relocate(copy, &problem));
                Err(relocated.unwrap_or(problem))
            }
            Err(error) => Ok(Err(error)),
        }
    }

    pub async fn uninstall(&mut self, package: &Word) -> bindery::Result<()> {
        let package = self.names.full(&package.text);
        self.specs.remove(&package);
        self.host.uninstall(&package).await
    }
}
