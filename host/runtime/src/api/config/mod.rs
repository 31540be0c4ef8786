//! The operator's settings, read with the keys of every capability.

mod builder;
mod grants;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::LazyLock;

pub use self::builder::{ConfigBuilder, PackageConfigBuilder};
use crate::capabilities;
use crate::model::Problems;
use crate::package::config::{HostConfig, Schema};
use crate::package::toml::{decode_source, read_source};

static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    let all = capabilities::built_in(Default::default());
    Schema::new(all.iter().filter_map(|it| it.section()).collect())
});

/// The operator's settings. The default grants nothing and has the default limits.
///
/// ```
/// let mut config = bindery::Config::parse("limits.memory = '64 MiB'")?;
/// config.grant("com.example.game", "com.example.COMPUTE");
/// # Ok::<(), bindery::Problems>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Config(pub(super) HostConfig);

impl Config {
    /// Reads a config file. Relative folders in it start from the file's own folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Problems> {
        let path = path.as_ref();
        let base = path.parent().unwrap_or(Path::new(""));
        SCHEMA.read(read_source(path), base).map(Self)
    }

    /// Reads the text of a config file. Relative folders in it start from the current one.
    pub fn parse(text: &str) -> Result<Self, Problems> {
        Self::parse_in(text, "")
    }

    /// Like [`parse`](Self::parse), but relative folders start from `folder`.
    #[doc(hidden)]
    pub fn parse_in(text: &str, folder: impl AsRef<Path>) -> Result<Self, Problems> {
        let source = decode_source(Path::new("<config>"), text.as_bytes());
        SCHEMA.read(source, folder.as_ref()).map(Self)
    }

    /// Replaces each byte of a config file that could be part of a secret with `*`.
    #[doc(hidden)]
    pub fn redact(text: &str) -> String {
        SCHEMA.redact(text)
    }

    /// Grants a permission, which the package holds if its manifest also asks for it.
    pub fn grant(&mut self, package: impl Into<String>, permission: impl Into<String>) {
        let (package, permission) = (package.into(), permission.into());
        let mut settings = self.0.package(&package);
        if !settings.permissions.contains(&permission) {
            settings.permissions.push(permission);
        }
        self.0.packages.insert(package, settings);
    }

    /// Adds a user, who gets services, processes and data of their own.
    pub fn add_user(&mut self, user: u32) {
        if !self.0.users.contains(&user) {
            self.0.users.push(user);
        }
    }
}
