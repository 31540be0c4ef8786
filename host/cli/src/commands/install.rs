use std::path::PathBuf;
use std::process::ExitCode;

use bindery::Package;
use clap::Args;

use crate::control;
use crate::control::Request;
use crate::host::build_command::{self, When};
use crate::options::StateOption;

/// Copy packages into the running host's state folder, or update them there
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery install calc\n  bindery install --build store app")]
pub struct Install {
    /// Packages, providers first: each a folder, its bindery.toml, or a .wasm file
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Run each package's build command first
    #[arg(long)]
    build: bool,
    #[command(flatten)]
    state: StateOption,
}

impl Install {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        for path in &self.paths {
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
}
