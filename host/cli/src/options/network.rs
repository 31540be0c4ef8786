//! The options that join a host to others over NATS.

use std::path::PathBuf;
use std::sync::OnceLock;

use bindery::{Host, Nats, PackageInfo};
use clap::error::{ContextKind, ContextValue};
use clap::{Args, ValueHint};

use crate::output::terminal;

#[derive(Args)]
#[command(next_help_heading = "Other hosts")]
pub struct NetworkOptions {
    /// The NATS server, such as nats://HOST:4222 or tls://USER:PASSWORD@HOST:4222
    #[arg(long, value_name = "URL", env = "BINDERY_NATS", hide_env_values = true)]
    nats: Option<String>,
    /// Let other hosts use this package's exported services (repeatable)
    #[arg(long, value_name = "PKG", requires = "nats")]
    pub(super) offer: Vec<String>,
    /// Use this package on the hosts that offer it (repeatable)
    #[arg(long, value_name = "PKG", requires = "nats")]
    pub(super) remote: Vec<String>,
    /// Sign in with this .creds file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "nats")]
    nats_creds: Option<PathBuf>,
    /// Require TLS, and trust this certificate authority
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "nats")]
    nats_ca: Option<PathBuf>,
    /// Require TLS, and show the server this certificate
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires_all = ["nats", "nats_key"])]
    nats_cert: Option<PathBuf>,
    /// The private key for --nats-cert
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "nats_cert")]
    nats_key: Option<PathBuf>,
    /// The name by which other hosts know this one, once it has joined them.
    #[arg(skip)]
    joined_as: OnceLock<String>,
}

impl NetworkOptions {
    /// `--nats` alone does not count: it shares nothing, so it can stay set in the environment.
    pub fn is_given(&self) -> bool {
        !self.offer.is_empty() || !self.remote.is_empty()
    }

    /// Says which packages are on offer, and why any other is not.
    pub fn warn_of_unused_offers(&self, loaded: &[PackageInfo]) {
        let mut offered = Vec::new();
        for name in &self.offer {
            match loaded.iter().find(|it| it.name == *name) {
                Some(package) if package.services.iter().any(|it| it.exported) => {
                    offered.push(name.as_str());
                }
                Some(_) => terminal::warn(format_args!(
                    "--offer {name} does nothing: none of its services has `exported = true`"
                )),
                None => terminal::warn(format_args!(
                    "--offer {name} does nothing until a package of that name is loaded"
                )),
            }
        }
        if let Some(host) = self.joined_as.get().filter(|_| !offered.is_empty()) {
            terminal::say(format_args!("offering {} as {host}", offered.join(", ")));
        }
    }

    pub async fn join(&self, host: &Host) -> bindery::Result<()> {
        let Some(url) = self.nats.as_ref().filter(|_| self.is_given()) else {
            return Ok(());
        };
        let nats = self.offer.iter().fold(Nats::new(url), Nats::offer);
        let nats = self.remote.iter().fold(nats, Nats::remote);
        let nats = self.nats_creds.iter().fold(nats, Nats::credentials);
        let mut nats = self.nats_ca.iter().fold(nats, Nats::root_certificate);
        if let (Some(certificate), Some(key)) = (&self.nats_cert, &self.nats_key) {
            nats = nats.client_certificate(certificate, key);
        }
        let name = host.join(nats).await?;
        self.joined_as.get_or_init(|| name);
        Ok(())
    }
}

/// Keeps a usage error from quoting a URL with credentials, or the text of a key file, that was
/// put where it does not belong.
pub fn hide_credentials(mut error: clap::Error) -> clap::Error {
    let is_secret = |text: &str| {
        let has_login = text
            .rsplit_once('@')
            .is_some_and(|(login, _)| login.contains(':'));
        has_login || text.contains("-----BEGIN")
    };
    for kind in [
        ContextKind::InvalidArg,
        ContextKind::InvalidValue,
        ContextKind::InvalidSubcommand,
    ] {
        if matches!(error.get(kind), Some(ContextValue::String(text)) if is_secret(text)) {
            let hidden = "(not shown, since it may hold a secret)";
            error.insert(kind, ContextValue::String(hidden.into()));
            // Its tips quote the argument too.
            error.remove(ContextKind::Suggested);
        }
    }
    error
}
