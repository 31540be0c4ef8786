//! The options that join a host to others over NATS.

use std::path::PathBuf;

use bindery::{Host, Nats, PackageInfo};
use clap::{Args, ValueHint};

use crate::terminal;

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
}

impl NetworkOptions {
    /// A server alone shares nothing, so it may stay set in the environment.
    pub fn is_given(&self) -> bool {
        !self.offer.is_empty() || !self.remote.is_empty()
    }

    pub fn warn_of_idle_offers(&self, loaded: &[PackageInfo]) {
        for package in self
            .offer
            .iter()
            .filter(|name| loaded.iter().all(|it| it.name != **name))
        {
            terminal::warn(format_args!(
                "--offer {package} does nothing until a package of that name is loaded"
            ));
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
        if !self.offer.is_empty() {
            terminal::say(format_args!("offering {} as {name}", self.offer.join(", ")));
        }
        Ok(())
    }
}
