//! Packages as a transcript gives them: as they are on disk, or as a copy with another manifest.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bindery::{Package, Problem};
use cap_std::ambient_authority;
use cap_std::fs::Dir;
use tempfile::TempDir;
use toml::{Table, Value};

use super::Result;
use super::command::Origin;
use super::script::Toml;

const MANIFEST: &str = "bindery.toml";

/// Where a package comes from, and how the transcript changes its manifest.
#[derive(Clone)]
pub struct PackageSpec {
    pub origin: Origin,
    /// Overrides that are merged into the package's own manifest.
    pub toml: Toml,
}

/// A package that is ready to load. Dropping this deletes its temporary copy, if it has one.
pub struct Prepared {
    pub path: PathBuf,
    copy: Option<(TempDir, String)>,
}

impl PackageSpec {
    /// None if the package cannot be read, which loading it will report.
    pub fn name(&self, folder: &Path) -> Option<String> {
        let stated = || {
            Some(
                self.changes()
                    .ok()?
                    .get("package")?
                    .get("name")?
                    .as_str()?
                    .to_owned(),
            )
        };
        stated().or_else(|| Some(Package::open(self.path(folder)).ok()?.name().to_owned()))
    }

    fn path(&self, folder: &Path) -> PathBuf {
        let path = folder.join(&self.origin.path.text);
        // Drops each `.` but a leading one.
        path.components().collect()
    }

    fn changes(&self) -> Result<Table> {
        let mut changes: Table = self.toml.text.parse().map_err(|error: toml::de::Error| {
            Problem::at(
                self.toml.transcript_span(error.span().unwrap_or(0..0)),
                error.message(),
            )
            .with_help("write TOML after each `|`")
        })?;
        if let Some(name) = &self.origin.name {
            let name = Table::from_iter([("name".into(), name.text.as_str().into())]);
            merge(
                &mut changes,
                Table::from_iter([("package".into(), name.into())]),
            );
        }
        Ok(changes)
    }

    pub fn prepare(&self, folder: &Path) -> Result<Prepared> {
        let (path, changes) = (self.path(folder), self.changes()?);
        let is_built = |package: &Package| {
            package
                .component_paths()
                .all(|component| component.exists())
        };
        let package = Package::open(&path).ok().filter(is_built);
        // A broken or unbuilt package is passed on as it is, since the host explains the error
        // best.
        let (Some(package), false) = (package, changes.is_empty()) else {
            return Ok(Prepared { path, copy: None });
        };
        let is_standalone = path.is_file() && !path.ends_with(MANIFEST);
        let mut manifest = match is_standalone {
            true => Table::from_iter([(
                "package".into(),
                Table::from_iter([("name".into(), package.name().into())]).into(),
            )]),
            false => {
                let text = bindery::read_text(package.root().join(MANIFEST))?;
                text.parse().map_err(|error| self.cannot_copy(error))?
            }
        };
        manifest.remove("build");
        merge(&mut manifest, changes);
        let (copy, text) = copy(&package, manifest).map_err(|error| self.cannot_copy(error))?;
        Ok(Prepared {
            path: copy.path().to_owned(),
            copy: Some((copy, text)),
        })
    }

    fn cannot_copy(&self, error: impl std::fmt::Display) -> Problem {
        Problem::at(
            self.origin.path.span.clone(),
            format!("cannot copy this package: {error}"),
        )
    }

    /// Moves a problem in a temporary copy to the transcript, since the user cannot see the copy.
    pub fn relocate(&self, prepared: &Prepared, problem: &Problem) -> Option<Problem> {
        let (_, manifest) = prepared.copy.as_ref()?;
        let is_in_copy = problem
            .to_string()
            .starts_with(&*prepared.path.to_string_lossy());
        let excerpt = problem.span().and_then(|span| manifest.get(span));
        let span = excerpt.and_then(|excerpt| self.find(excerpt.trim_matches('"')));
        is_in_copy.then(|| {
            problem
                .clone()
                .moved_to(span.unwrap_or(self.origin.path.span.clone()))
        })
    }

    fn find(&self, excerpt: &str) -> Option<Range<usize>> {
        let name = self
            .origin
            .name
            .as_ref()
            .filter(|name| name.text == excerpt);
        let in_toml = || {
            self.toml
                .text
                .find(excerpt)
                .map(|at| self.toml.transcript_span(at..at + excerpt.len()))
        };
        name.map(|name| name.span.clone())
            .or_else(in_toml)
            .filter(|span| !span.is_empty())
    }
}

/// Tables are merged key by key. Any other value, such as `[[service]]`, is replaced whole.
fn merge(manifest: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (manifest.get_mut(&key), change) {
            (Some(Value::Table(table)), Value::Table(change)) => table.extend(change),
            (_, change) => drop(manifest.insert(key, change)),
        }
    }
}

/// Copies the package to a temporary folder, and returns that and its manifest's text.
fn copy(package: &Package, mut manifest: Table) -> io::Result<(TempDir, String)> {
    let folder = TempDir::with_prefix("bindery-test-")?;
    let from = Dir::open_ambient_dir(package.root(), ambient_authority())?;
    let to = Dir::open_ambient_dir(folder.path(), ambient_authority())?;
    package.copy_assets(folder.path(), |_| Ok(()))?;
    let components: Vec<_> = package.component_paths().collect();
    let sole = match components.as_slice() {
        [sole] => sole
            .strip_prefix(package.root())
            .ok()
            .and_then(Path::to_str),
        _ => None,
    };
    let lists = manifest
        .iter_mut()
        .filter(|(key, _)| matches!(key.as_str(), "service" | "activity"));
    for entry in lists
        .filter_map(|(_, list)| list.as_array_mut())
        .flatten()
        .filter_map(Value::as_table_mut)
    {
        if let Some(sole) = sole {
            entry.entry("component").or_insert(sole.into());
        }
        let component = entry
            .get("component")
            .and_then(Value::as_str)
            .map(Path::new);
        if let Some(component) =
            component.filter(|component| from.is_file(component) && !to.exists(component))
        {
            to.create_dir_all(component.parent().unwrap_or(Path::new("")))?;
            from.copy(component, &to, component)?;
        }
    }
    let text = toml::to_string(&manifest).map_err(io::Error::other)?;
    to.write(MANIFEST, &text)?;
    Ok((folder, text))
}
