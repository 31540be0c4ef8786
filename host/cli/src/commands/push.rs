use std::path::PathBuf;
use std::process::ExitCode;

use bindery::Package;
use clap::Args;

use crate::host::build_command::{self, When};
use crate::options::RegistryOptions;
use crate::output::exit::Exit;
use crate::output::terminal;
use crate::registry::{self, Reference};

const EXAMPLES: &str = "\
Examples:
  bindery push --build calc oci://registry.example.com/tools/calc:1.0
  cosign sign --key cosign.key $(bindery push calc oci://registry.example.com/tools/calc:1.0)";

/// Publish a package in an OCI registry, and print its name there with its digest
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Push {
    /// A package's folder, its bindery.toml, or a .wasm file
    path: PathBuf,
    #[arg(value_name = "oci://HOST/REPOSITORY:TAG")]
    reference: String,
    /// Run the package's build command first
    #[arg(long)]
    build: bool,
    #[command(flatten)]
    registry: RegistryOptions,
}

impl Push {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let reference: Reference = self.reference.parse().map_err(Exit::Usage)?;
        if reference.has_digest() {
            return Err(
                Exit::Usage("push to a tag; the digest follows from the package".into()).into(),
            );
        }
        let package = match self.build {
            true => build_command::build(&self.path, When::IfChanged).await?,
            false => Package::open(&self.path)?,
        };
        let pushed = registry::push(&package, &reference, &self.registry).await?;
        let (name, version) = (package.name(), package.version());
        terminal::say(format_args!("pushed {name} {version} to {reference}"));
        terminal::print(pushed)?;
        Ok(ExitCode::SUCCESS)
    }
}
