//! A config that is written in code. It becomes the text of a file, so the same rules check it.

use std::path::Path;
use std::time::Duration;

use toml::{Table, Value};

use super::Config;
use crate::model::{Error, Result};

/// Builds a [`Config`]. Keys are those of a config file, and sizes are in bytes.
///
/// ```
/// # use std::time::Duration;
/// let config = bindery::Config::builder()
///     .limit("memory", 64 << 20)
///     .timeout("call", Duration::from_secs(5))
///     .package("com.example.game", |it| it.grant("com.example.COMPUTE").env("LANG", "en"))
///     .build()?;
/// # Ok::<(), bindery::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct ConfigBuilder(Keys);

/// One package's part of a [`ConfigBuilder`].
#[must_use]
pub struct PackageConfigBuilder(Keys);

#[derive(Clone, Default)]
struct Keys(Table);

impl Keys {
    fn table(&mut self, key: &str) -> &mut Table {
        let value = self.0.entry(key).or_insert(Table::new().into());
        value
            .as_table_mut()
            .expect("each key is given one kind of value")
    }

    fn set(mut self, table: &str, key: &str, value: impl Into<Value>) -> Self {
        self.table(table).insert(key.into(), value.into());
        self
    }

    fn push(mut self, key: &str, item: impl Into<Value>) -> Self {
        let value = self.0.entry(key).or_insert(Value::Array(Vec::new()));
        (value
            .as_array_mut()
            .expect("each key is given one kind of value"))
        .push(item.into());
        self
    }

    fn number(self, table: &str, key: &str, value: u64) -> Self {
        self.set(table, key, i64::try_from(value).unwrap_or(i64::MAX))
    }

    fn time(self, table: &str, key: &str, time: Duration) -> Self {
        self.set(table, key, format!("{}ms", time.as_millis()))
    }
}

fn table<const N: usize>(entries: [(&str, Value); N]) -> Table {
    entries
        .into_iter()
        .map(|(key, value)| (key.into(), value))
        .collect()
}

impl Config {
    /// For a config without a file.
    pub fn builder() -> ConfigBuilder {
        ConfigBuilder::default()
    }
}

impl ConfigBuilder {
    /// Sets a key of `[limits]`.
    pub fn limit(self, key: &str, value: u64) -> Self {
        Self(self.0.number("limits", key, value))
    }

    /// Sets a key of `[timeouts]`.
    pub fn timeout(self, key: &str, time: Duration) -> Self {
        Self(self.0.time("timeouts", key, time))
    }

    /// Sets a key of `[restart]` that is a time, such as `delay`.
    pub fn restart_time(self, key: &str, time: Duration) -> Self {
        Self(self.0.time("restart", key, time))
    }

    /// Sets a key of `[restart]` that is a count, such as `crash-limit`.
    pub fn restart_count(self, key: &str, count: u32) -> Self {
        Self(self.0.number("restart", key, count.into()))
    }

    /// Adds a user. If none is added, there is the user 0.
    pub fn user(self, user: u32) -> Self {
        Self(self.0.push("users", user))
    }

    /// Keeps a package from a service, as `[[deny]]` does.
    pub fn deny(self, caller: &str, service: &str) -> Self {
        Self(self.0.push(
            "deny",
            table([("caller", caller.into()), ("service", service.into())]),
        ))
    }

    /// Adds to what one package is granted.
    pub fn package(
        mut self,
        name: &str,
        add: impl FnOnce(PackageConfigBuilder) -> PackageConfigBuilder,
    ) -> Self {
        let so_far = self
            .0
            .table("package")
            .remove(name)
            .and_then(|it| it.try_into().ok());
        let PackageConfigBuilder(keys) =
            add(PackageConfigBuilder(Keys(so_far.unwrap_or_default())));
        Self(self.0.set("package", name, keys.0))
    }

    /// Gives [`Error::Invalid`] for whatever a config file could not say.
    pub fn build(self) -> Result<Config> {
        Config::parse(&self.0.0.to_string()).map_err(|it| Error::Invalid(it.without_places()))
    }
}

impl PackageConfigBuilder {
    /// Grants a permission, which it holds if its manifest also asks for it.
    pub fn grant(self, permission: &str) -> Self {
        Self(self.0.push("grant", permission))
    }

    /// Lets it read and write the folder `host`, which it sees as `guest`.
    pub fn dir(self, host: impl AsRef<Path>, guest: &str) -> Self {
        self.folder(host.as_ref(), guest, false)
    }

    /// Lets it only read the folder `host`, which it sees as `guest`.
    pub fn read_only_dir(self, host: impl AsRef<Path>, guest: &str) -> Self {
        self.folder(host.as_ref(), guest, true)
    }

    fn folder(self, host: &Path, guest: &str, is_read_only: bool) -> Self {
        let host = host.to_string_lossy().into_owned().into();
        let keys = [
            ("host", host),
            ("guest", guest.into()),
            ("read-only", is_read_only.into()),
        ];
        Self(self.0.push("dirs", table(keys)))
    }

    /// Sets an environment variable.
    pub fn env(self, name: &str, value: &str) -> Self {
        Self(self.0.set("env", name, value))
    }

    /// Sets a value that `wasi:config` gives it.
    pub fn setting(self, key: &str, value: &str) -> Self {
        Self(self.0.set("settings", key, value))
    }

    /// Lets it send requests to a server, such as `https://api.example.com`.
    #[cfg(feature = "http")]
    pub fn http(self, server: &str) -> Self {
        Self(self.0.push("http", server))
    }

    /// Lets its sockets use an address, such as `10.0.0.0/8:*`.
    pub fn network(self, address: &str) -> Self {
        Self(self.0.push("network", address))
    }

    /// Lets it look up names for its sockets.
    pub fn dns(mut self) -> Self {
        self.0.0.insert("dns".into(), true.into());
        self
    }

    /// Gives it its own value for a key of `[limits]`.
    pub fn limit(self, key: &str, value: u64) -> Self {
        Self(self.0.number("limits", key, value))
    }

    /// Gives it its own value for a key of `[timeouts]`.
    pub fn timeout(self, key: &str, time: Duration) -> Self {
        Self(self.0.time("timeouts", key, time))
    }
}
