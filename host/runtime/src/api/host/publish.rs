//! What the embedding program offers to guests: objects, and system services.

use std::sync::Arc;

use toml::{Table, Value};

use crate::api::{Binder, Host, Object};
use crate::model::{Error, Problems, Result};
use crate::package::manifest::{MANIFEST_FILE, Package, names};

/// A service that the embedding program implements, for [`Host::publish`].
///
/// Every package may use it, unless it has a [`permission`](Self::permission). The other methods add
/// to its filter, as the keys of a `[[service]]` in a manifest do.
#[derive(Debug)]
#[must_use]
pub struct SystemService {
    name: String,
    object: Object,
    /// Those of its `[[service]]`.
    keys: Table,
}

impl SystemService {
    /// `name` is `PACKAGE/SERVICE`, where no package of guests has that package's name.
    pub fn new(name: impl Into<String>, object: Object) -> Self {
        Self {
            name: name.into(),
            object,
            keys: Table::new(),
        }
    }

    /// What a package must have been granted to use it.
    pub fn permission(mut self, permission: impl Into<String>) -> Self {
        self.keys
            .insert("permission".into(), permission.into().into());
        self
    }

    /// An action that it answers.
    pub fn action(self, action: impl Into<String>) -> Self {
        self.with("actions", action.into())
    }

    /// A category that it has.
    pub fn category(self, category: impl Into<String>) -> Self {
        self.with("categories", category.into())
    }

    /// A scheme of the data that it takes, such as `https`.
    pub fn scheme(self, scheme: impl Into<String>) -> Self {
        self.with("schemes", scheme.into())
    }

    /// A MIME type that it takes, such as `text/*`.
    pub fn mime_type(self, mime_type: impl Into<String>) -> Self {
        self.with("mime-types", mime_type.into())
    }

    fn with(mut self, key: &str, item: String) -> Self {
        if let Value::Array(items) = self.keys.entry(key).or_insert(Value::Array(Vec::new())) {
            items.push(item.into());
        }
        self
    }
}

impl Host {
    /// Makes a binder for an object of yours, to pass in a call. Unless its interface is a binder
    /// interface, the binder is only a token, with no functions.
    ///
    /// The object is dropped once neither your program nor any guest holds a reference to it.
    pub fn binder(&self, object: Object) -> Binder {
        object.into_binder(&self.operator)
    }

    /// Offers a service of your own, which guests find, bind and wire `[uses]` to like any other.
    ///
    /// One object answers all clients, of every user. It is kept until its name is published again,
    /// its package is [uninstalled](Self::uninstall), or the host ends. Publishing updates the
    /// service's package, so the clients of that package's other services reconnect.
    pub async fn publish(&self, service: SystemService) -> Result<()> {
        let SystemService {
            name,
            object,
            mut keys,
        } = service;
        let name = names::service(&name).map_err(|it| invalid(it.into()))?;
        let _guard = self.lock_packages().await;
        self.check_running()?;
        let old = self
            .system()
            .records()
            .packages
            .get(&*name.package)
            .cloned();
        if old.as_ref().is_some_and(|it| !it.is_system()) || self.is_remote(&name.package) {
            return Err(Error::Invalid(format!(
                "{} is the name of another package; publish under a name of your own",
                name.package
            )));
        }

        // A manifest is written for it, so that the same rules check its names.
        let (mut entries, mut objects) = (Vec::new(), Vec::new());
        if let Some(old) = &old {
            let manifest: Table = old
                .on_disk
                .source
                .text()
                .parse()
                .expect("it was written here");
            let earlier = manifest["service"]
                .as_array()
                .into_iter()
                .flatten()
                .cloned();
            (entries, objects) = (earlier.zip(old.hosted_objects.iter().cloned()))
                .filter(|(entry, _)| entry["name"].as_str() != Some(&name.name))
                .unzip();
        }
        keys.insert("name".into(), name.name.into());
        keys.insert("component".into(), "host.wasm".into());
        keys.insert("exported".into(), true.into());
        entries.push(keys.into());
        objects.push(object.hosted_by(&self.operator));
        let package = Table::from_iter([("name".into(), name.package.into())]);
        let manifest = [
            ("package".into(), package.into()),
            ("service".into(), entries.into()),
        ];
        let files = [(MANIFEST_FILE, Table::from_iter(manifest).to_string())];
        let files = Package::from_files(files).map_err(invalid)?;

        let package = Arc::new(self.shared.loader.load_system(files, objects));
        self.add(&[package], Vec::new()).map(drop)
    }
}

/// The place of each problem is left out, since the user has written no file.
fn invalid(problems: Problems) -> Error {
    Error::Invalid(problems.without_places())
}
