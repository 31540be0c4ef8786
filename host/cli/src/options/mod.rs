//! The options that several commands share.

mod grants;
mod network;
mod registry;

use std::path::PathBuf;

use anyhow::Context;
use bindery::{Config, Host, PackageInfo, Problem};
use clap::{Args, ValueHint};

use self::grants::GrantOptions;
use self::network::NetworkOptions;
pub use self::network::hide_credentials;
pub use self::registry::{AdmitOptions, PullOptions, RegistryOptions};
use crate::output::{report, terminal};

/// Which host is meant.
#[derive(Args)]
pub struct StateOption {
    /// The folder for packages' data and a running host's socket [default: $BINDERY_STATE, or $XDG_STATE_HOME/bindery]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    state: Option<PathBuf>,
}

impl StateOption {
    pub fn dir(&self) -> anyhow::Result<PathBuf> {
        let set = |name| {
            std::env::var_os(name)
                .filter(|it| !it.is_empty())
                .map(PathBuf::from)
        };
        let home = || {
            let stated = set("XDG_STATE_HOME").filter(|dir| dir.is_absolute());
            stated.or_else(|| Some(std::env::home_dir()?.join(".local/state")))
        };
        (self.state.clone())
            .or_else(|| set("BINDERY_STATE"))
            .or_else(|| Some(home()?.join("bindery")))
            .context("there is no home folder to keep data in; name a folder with --state")
    }
}

/// Which host is meant, and which of its users.
#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    pub state: StateOption,
    /// Act as this user, who has services and data of their own [default: the config's first]
    #[arg(long, value_name = "N")]
    pub user: Option<u32>,
}

/// The operator's limits and grants.
#[derive(Args, Clone)]
pub struct ConfigOptions {
    /// The operator's file of limits and grants
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,
    /// Grant a package a permission that its manifest asks for (repeatable)
    #[arg(long, value_name = "PKG=PERMISSION", value_parser = grant)]
    grant: Vec<(String, String)>,
    #[command(flatten)]
    grants: GrantOptions,
}

/// All that a host's config is made from, so that it can be read again.
#[derive(Clone)]
pub struct ConfigSource {
    options: ConfigOptions,
    /// The packages that the flags grant something to.
    grantees: Vec<String>,
    user: Option<u32>,
    /// The packages that are on other hosts.
    remote: Vec<String>,
    has_remote_clients: bool,
}

impl ConfigSource {
    /// What the host's config names that the host does not have.
    pub fn unmatched(&self, host: &Host) -> Vec<Problem> {
        host.unmatched_config(&host.packages(), &self.remote, self.has_remote_clients)
    }

    pub fn has_file(&self) -> bool {
        self.options.config.is_some()
    }

    pub fn read(&self) -> anyhow::Result<Config> {
        let file = self.options.config.as_ref().map(Config::load);
        let mut config = file.transpose()?.unwrap_or_default();
        for (package, permission) in &self.options.grant {
            config.grant(package, permission);
        }
        for package in &self.grantees {
            self.options.grants.add_to(&mut config, package)?;
        }
        self.user.inspect(|user| config.add_user(*user));
        Ok(config)
    }
}

impl ConfigOptions {
    /// `paths` are the packages on the command line.
    pub fn source(&self, paths: &[PathBuf]) -> anyhow::Result<ConfigSource> {
        Ok(ConfigSource {
            options: self.clone(),
            grantees: self.grants.grantees(paths)?,
            user: None,
            remote: Vec::new(),
            has_remote_clients: false,
        })
    }

    pub fn warn_of_unused_grants(&self, loaded: &[PackageInfo]) {
        for (package, permission) in &self.grant {
            let why = match loaded.iter().find(|it| it.name == *package) {
                Some(found) if found.granted.contains(permission) => continue,
                Some(_) => "its manifest does not ask for it in `uses-permissions`",
                None => "no package of that name is loaded",
            };
            terminal::warn(format_args!(
                "--grant {package}={permission} does nothing: {why}"
            ));
        }
    }
}

/// For the commands that have a host of their own.
#[derive(Args)]
#[command(next_help_heading = "Host options")]
pub struct HostOptions {
    #[command(flatten)]
    pub target: Target,
    /// Run each package's build command first
    #[arg(long)]
    pub build: bool,
    /// Show every bind, callback and call on standard error
    #[arg(long)]
    pub trace: bool,
    /// Record the same in a file: .jsonl, .json for Perfetto, or .html for a chart
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub trace_out: Option<PathBuf>,
    // After the other flags, since it ends under a heading of its own.
    #[command(flatten)]
    pub config: ConfigOptions,
    #[command(flatten)]
    pub network: NetworkOptions,
    #[command(flatten)]
    pub admit: AdmitOptions,
}

impl HostOptions {
    /// `paths` are the packages on the command line.
    pub fn config_source(&self, paths: &[PathBuf]) -> anyhow::Result<ConfigSource> {
        Ok(ConfigSource {
            user: self.target.user,
            remote: self.network.remote.clone(),
            has_remote_clients: !self.network.offer.is_empty(),
            ..self.config.source(paths)?
        })
    }

    pub fn registry(&self) -> &RegistryOptions {
        &self.admit.pull.registry
    }

    pub fn warn_of_unused_settings(&self, host: &Host, loaded: &[PackageInfo]) {
        let (remote, offers) = (&self.network.remote, !self.network.offer.is_empty());
        (host.unmatched_config(loaded, remote, offers).iter()).for_each(report::warn);
        self.config.warn_of_unused_grants(loaded);
        self.network.warn_of_unused_offers(loaded);
    }

    /// One of the flags given that a host already running could not obey.
    pub fn flag_for_a_new_host(&self) -> Option<&'static str> {
        let flags = [
            ("--config", self.config.config.is_some()),
            ("--grant", !self.config.grant.is_empty()),
            ("--build", self.build),
            ("--trace", self.trace),
            ("--trace-out", self.trace_out.is_some()),
        ];
        flags
            .into_iter()
            .find_map(|(flag, given)| given.then_some(flag))
            .or_else(|| self.config.grants.any_given())
    }
}

fn grant(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((left, right)) if !left.is_empty() && !right.is_empty() => {
            Ok((left.into(), right.into()))
        }
        _ => Err("write a package and a permission with `=` between them"),
    }
}

/// Catches a path, which `install` takes, where a package's name is wanted.
pub fn package_name(text: &str) -> Result<String, &'static str> {
    if text.contains('/') || text.starts_with('.') {
        return Err("give the package's name alone, such as com.example.calc");
    }
    Ok(text.into())
}
