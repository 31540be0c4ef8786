//! The operator's settings: limits, times, and what each package is granted.

mod limits;
mod mentions;
mod network;
mod parse;
mod secrets;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bindery_manager::{DenyRule, Policy, RestartPolicy};

pub(crate) use limits::Limits;
pub(crate) use mentions::{Mention, Mentioned};
pub(crate) use network::Network;
pub(crate) use secrets::Secret;

use crate::problem::Problems;
use crate::source::Source;

/// The operator's settings. The default grants nothing and has the default limits.
///
/// ```
/// let mut config = bindery::Config::parse("limits.memory = '64 MiB'")?;
/// config.grant("com.example.game", "com.example.COMPUTE");
/// # Ok::<(), bindery::Problems>(())
/// ```
#[derive(Debug, Clone)]
pub struct Config {
    /// Never empty, and without repeats.
    pub(crate) users: Vec<u32>,
    pub(crate) limits: Limits,
    pub(crate) timeouts: Timeouts,
    pub(crate) restart: RestartPolicy,
    pub(crate) deny: Vec<DenyRule>,
    pub(crate) packages: BTreeMap<String, PackageConfig>,
    pub(crate) mentions: Vec<Mention>,
}

/// Each is between a millisecond and a year, as are the times of restarts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Timeouts {
    pub call: Duration,
    pub foreground: Duration,
    pub background: Duration,
    pub process_start: Duration,
    pub shutdown: Duration,
    /// How long another host may be silent before it counts as dead.
    pub lease: Duration,
}

/// The settings in force for one package.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PackageConfig {
    pub grant: Vec<String>,
    pub dirs: Vec<DirGrant>,
    pub env: Vec<(String, Secret)>,
    pub network: Network,
    pub dns: bool,
    /// The host's limits, with this package's own laid over them.
    pub limits: Limits,
    /// The same for its times.
    pub timeouts: Timeouts,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct DirGrant {
    /// Absolute. It was a folder when the settings were read.
    pub host: PathBuf,
    /// Absolute, and outside `/data`.
    pub guest: String,
    pub read_only: bool,
}

impl Config {
    /// Reads a config file. Relative folders in it start from the file's own folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Problems> {
        let path = path.as_ref();
        parse::config(Source::read(path), path.parent().unwrap_or(Path::new("")))
    }

    /// Reads the text of a config file. Relative folders in it start from the current one.
    pub fn parse(text: &str) -> Result<Self, Problems> {
        Self::parse_in(text, "")
    }

    /// The same, with relative folders starting from `folder`.
    #[doc(hidden)]
    pub fn parse_in(text: &str, folder: impl AsRef<Path>) -> Result<Self, Problems> {
        parse::config(
            Source::decode(Path::new("<config>"), text.as_bytes()),
            folder.as_ref(),
        )
    }

    /// The text of a config file with `*` for whatever could be a secret, byte for byte.
    #[doc(hidden)]
    pub fn redact(text: &str) -> String {
        parse::redacted(text)
    }

    /// Grants a permission, which the package holds if its manifest also asks for it.
    pub fn grant(&mut self, package: impl Into<String>, permission: impl Into<String>) {
        let (package, permission) = (package.into(), permission.into());
        let mut settings = self.package(&package);
        if !settings.grant.contains(&permission) {
            settings.grant.push(permission);
        }
        self.packages.insert(package, settings);
    }

    /// Adds a user, who gets services, processes and data of their own.
    pub fn add_user(&mut self, user: u32) {
        if !self.users.contains(&user) {
            self.users.push(user);
        }
    }

    pub(crate) fn package(&self, name: &str) -> PackageConfig {
        self.packages
            .get(name)
            .cloned()
            .unwrap_or_else(|| PackageConfig {
                limits: self.limits,
                timeouts: self.timeouts,
                ..PackageConfig::default()
            })
    }

    pub(crate) fn timeouts_of(&self, package: &str) -> Timeouts {
        let own = self.packages.get(package);
        own.map_or(self.timeouts, |settings| settings.timeouts)
    }

    pub(crate) fn largest_message(&self) -> usize {
        let own = self.packages.values().map(|it| it.limits.message);
        own.fold(self.limits.message, usize::max)
    }

    pub(crate) fn for_manager(&self) -> Policy {
        Policy {
            users: self.users.clone(),
            deny: self.deny.clone(),
            total_memory: self.limits.total_memory as u64,
            processes: self.limits.processes,
            cached_processes: self.limits.cached_processes,
            intent_size: self.limits.intent,
            peer_limits: self.limits.for_manager(),
            foreground: self.timeouts.foreground,
            background: self.timeouts.background,
            restart: self.restart,
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            users: vec![0],
            limits: Limits::default(),
            timeouts: Timeouts::default(),
            restart: RestartPolicy::default(),
            deny: Vec::new(),
            packages: BTreeMap::new(),
            mentions: Vec::new(),
        }
    }
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            call: Duration::from_secs(30),
            foreground: Duration::from_secs(20),
            background: Duration::from_secs(200),
            process_start: Duration::from_secs(10),
            shutdown: Duration::from_secs(10),
            lease: Duration::from_secs(5),
        }
    }
}
