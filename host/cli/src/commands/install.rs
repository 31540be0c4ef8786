use std::path::PathBuf;
use std::process::ExitCode;

use bindery::Package;
use clap::Args;

use crate::control;
use crate::control::Request;
use crate::host::build_command::{self, When};
use crate::options::{AdmitOptions, StateOption};
use crate::registry::{Pulled, Reference, compile};

/// Copy packages into the running host's state folder, or update them there
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bindery install calc\n  bindery install --build store app\n  bindery install oci://registry.example.com/tools/calc:1.0"
)]
pub struct Install {
    /// Packages, providers first: each a folder, its bindery.toml, a .wasm file, or oci://…
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Run each package's build command first
    #[arg(long)]
    build: bool,
    #[command(flatten)]
    state: StateOption,
    #[command(flatten)]
    admit: AdmitOptions,
}

impl Install {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        for path in &self.paths {
            if let Some(reference) = Reference::in_place_of(path)? {
                self.install_pulled(reference).await?;
                continue;
            }
            if self.build {
                build_command::build(path, When::IfChanged).await?;
            }
            // Open it here too, so that an invalid manifest is reported under the path as typed.
            Package::open(path)?;
            let path = std::path::absolute(path)?;
            control::ask(&self.state, None, Request::Install { path }).await?;
        }
        Ok(ExitCode::SUCCESS)
    }

    async fn install_pulled(&self, reference: Reference) -> anyhow::Result<ExitCode> {
        control::check_reachable(&self.state)?;
        let mut pulled = Pulled::fetch(reference, &self.admit.pull.registry).await?;
        let keys = control::trusted_keys(&self.state, pulled.package.name()).await?;
        pulled.check_signature(keys).await?;
        compile::within_bounds(&pulled, &self.admit.pull).await?;
        let request = Request::InstallPulled {
            path: std::path::absolute(pulled.path())?,
            origin: pulled.origin(),
            take_over: self.admit.take_over || pulled.is_vouched_for(),
        };
        control::ask(&self.state, None, request).await
    }
}
