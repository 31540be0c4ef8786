//! What a package holds, for tools to show.

use serde::{Deserialize, Serialize};

/// A package whose components have been read.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct PackageInfo {
    /// Its name.
    pub name: String,
    /// Its version.
    pub version: String,
    /// Whether its processes run many calls at once, because one of its components is async.
    #[serde(default, rename = "async")]
    pub is_async: bool,
    /// Its activities and commands, each as `PACKAGE/NAME`.
    pub activities: Vec<String>,
    /// Its services.
    pub services: Vec<ServiceInfo>,
    /// The permissions that its manifest asks for.
    pub uses_permissions: Vec<String>,
    /// Those of them that the operator has granted.
    pub granted: Vec<String>,
    /// The binder interfaces that it calls.
    pub calls: Vec<String>,
    /// Its plain imports, each with the service that provides it.
    pub uses: std::collections::BTreeMap<String, String>,
    /// Those of `uses` whose service may be absent.
    #[serde(default)]
    pub optional_uses: Vec<String>,
    /// What it imports from the host and has been granted there, a line each, for people to read.
    #[serde(default)]
    pub capability_notes: Vec<String>,
    /// What was found not to work when it was loaded, in it or in the clients that it serves.
    /// Each also came as an [`EventKind::Warning`](crate::EventKind::Warning).
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// A service in a manifest.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct ServiceInfo {
    /// As `PACKAGE/NAME`.
    pub name: String,
    /// The name of its process.
    pub process: String,
    /// Whether other packages may use it.
    pub exported: bool,
    /// Whether it runs with no permissions and no files.
    pub isolated: bool,
    /// Whether it runs once for each calling package, and so needs the flag `external-service`.
    pub external: bool,
    /// What other packages must hold to use it.
    pub permission: Option<String>,
    /// The actions that it answers.
    pub actions: Vec<String>,
    /// The interfaces that it offers.
    pub interfaces: Vec<String>,
    /// The most workers that it may have. None if it runs in one process.
    #[serde(default)]
    pub workers: Option<usize>,
    /// Whether a listener can send it requests.
    #[serde(default)]
    pub handles_http: bool,
}

/// A function that can be called on a [`Connection`](crate::Connection).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct FunctionInfo {
    /// Its interface, which is empty if its world exports it directly.
    pub interface: String,
    /// Such as `add`, `bucket.get` for a method, or `bucket` for a constructor.
    pub name: String,
    /// Its type, in WIT, without the target of a binder's function, which callers leave out.
    pub signature: String,
    /// Whether the caller goes on without waiting.
    pub one_way: bool,
}

/// Where a package was pulled from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Origin {
    /// As `HOST/REPOSITORY`.
    pub repository: String,
    /// The tag that was asked for, if any.
    pub tag: Option<String>,
    /// That of its manifest in the registry.
    pub digest: String,
    /// The file of the trusted key whose signature was checked.
    pub signed_by: Option<String>,
}

/// A package in the state folder.
#[derive(Clone, Debug)]
pub struct Installed {
    /// Its name.
    pub name: String,
    /// None if its files are damaged.
    pub version: Option<String>,
    /// None if it was installed from files on this machine.
    pub origin: Option<Origin>,
    /// The version that a rollback would return to.
    pub previous_version: Option<String>,
}
