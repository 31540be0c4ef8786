//! A package's folder, and what its `bindery.toml` says.

mod assets;
mod component_file;
pub(crate) mod names;
mod package;
mod parse;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::PathBuf;

pub use assets::Asset;
pub use package::Package;

use crate::model::Spanned;

pub(crate) const MANIFEST_FILE: &str = "bindery.toml";

/// A manifest whose names are legal and whose keys agree. Its components are not yet read.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Manifest {
    pub name: Spanned<String>,
    pub version: String,
    pub uses_permissions: Vec<String>,
    /// The folder that guests see as `/assets`. Its path is like a component's.
    pub assets: Option<Spanned<PathBuf>>,
    pub build: Option<Build>,
    pub uses: Vec<Use>,
    pub activities: Vec<Activity>,
    pub services: Vec<Service>,
    /// Whether this was generated for a lone `.wasm` file. It then has one activity and one
    /// exported service, both named `main`. The loader drops what the component cannot run as.
    pub bare: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Build {
    /// For `sh -c`, in the package's folder.
    pub command: String,
    /// Each program that the command needs, with the command that installs it.
    pub tools: Vec<(String, String)>,
}

/// One line of `[uses]`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Use {
    /// An interface, with or without its version, or a name that a world imports directly.
    pub import: Spanned<String>,
    pub provider: Spanned<ServiceName>,
    /// The provider's interface, if that has another name than the import.
    pub interface: Option<String>,
    /// The provider's function, if the import is a lone function with another name.
    pub function: Option<Spanned<String>>,
    /// Whether the package loads without its provider.
    pub optional: bool,
}

/// `PACKAGE/SERVICE`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct ServiceName {
    pub package: String,
    pub name: String,
}

impl fmt::Display for ServiceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.package, self.name)
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Activity {
    pub name: Spanned<String>,
    /// Relative, and free of `.` and `..`, so two spellings of one path are equal.
    pub component: Spanned<PathBuf>,
    /// The full name: the package's name unless the manifest gives another.
    pub process: String,
}

/// `name`, `component` and `process` are as in [`Activity`].
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Service {
    pub name: Spanned<String>,
    pub component: Spanned<PathBuf>,
    pub process: String,
    pub exported: bool,
    pub permission: Option<String>,
    pub actions: Vec<String>,
    pub categories: Vec<String>,
    pub schemes: Vec<String>,
    pub mime_types: Vec<String>,
    /// Spelt like [`Use::import`].
    pub interfaces: Option<Vec<Spanned<String>>>,
    pub isolated: bool,
    pub external: bool,
    pub single_user: bool,
    pub autostart: bool,
    pub reentrant: Option<bool>,
    pub workers: Option<Spanned<u32>>,
    pub reuse: Option<Spanned<bool>>,
}

impl Manifest {
    /// Each distinct component, at the line that first names it.
    pub(crate) fn components(&self) -> Vec<&Spanned<PathBuf>> {
        let mut seen = std::collections::HashSet::new();
        let activities = self.activities.iter().map(|activity| &activity.component);
        let services = self.services.iter().map(|service| &service.component);
        activities
            .chain(services)
            .filter(|path| seen.insert(&path.value))
            .collect()
    }

    fn bare(file_stem: &str, file_name: PathBuf) -> Self {
        let package = names::package_from_stem(file_stem);
        let name = Spanned::new("main".to_owned(), 0..0);
        let component = Spanned::new(file_name, 0..0);
        Self {
            version: UNVERSIONED.to_owned(),
            activities: vec![Activity {
                name: name.clone(),
                component: component.clone(),
                process: package.clone(),
            }],
            services: vec![Service {
                name,
                component,
                process: package.clone(),
                exported: true,
                ..Service::default()
            }],
            name: Spanned::new(package, 0..0),
            bare: true,
            ..Self::default()
        }
    }
}

const UNVERSIONED: &str = "0.0.0";
